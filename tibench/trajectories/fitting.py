"""The two ways to get `Trajectories`: fit them to an AnnData, or load them from a file."""

import inspect
import sys
import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from anndata import AnnData

from tibench.data import cells_from_anndata
from tibench.errors import InputError, suggestion
from tibench.method import Method
from tibench.registry import build_method, load_method, missing_requirement
from tibench.trajectories.course import Course
from tibench.trajectories.model import Trajectories
from tibench.workers.devices import resolve_devices


def fit(
    adata: AnnData,
    *,
    time: str,
    cell_type: str,
    lineage: Any = None,
    features: str | Sequence[str] | None = None,
    data: Mapping[str, Any] | None = None,
    method: str | type[Method] = "cfm_finsler",
    preset: str = "fast",
    device: str = "auto",
    seed: int = 0,
    **params: Any,
) -> Trajectories:
    """Fit a method between each two consecutive times of `adata`, which is left unchanged.

    Args:
        time: The `obs` column of times, as numbers or as labels such as "E7.25".
        cell_type: The `obs` column of cell types.
        lineage: An edge list, a CSV or Newick file, a Newick string, a networkx graph or a `Lineage`.
        features: An `obsm` key such as "X_pca". Leave it out to preprocess the counts in `X`.
        data: Any other key of a task file's [data] section, such as `layer` or `keep_types`.
        method: A registered name, an adapter file or a `Method` class.
        params: The method's hyperparameters, such as `lam=5`. Nothing is tuned.
    """
    adapter = load_method(method) if isinstance(method, str | PathLike) else method
    if missing := missing_requirement(adapter):
        raise InputError(missing)
    if adapter.needs_lineage and lineage is None:
        raise InputError(f'{adapter.name} needs a lineage. Pass lineage=[("parent", "child"), ...], or choose "mfm".')
    if preset not in ("fast", "paper"):
        raise InputError(f'Unknown preset "{preset}". Choose fast or paper.')
    accepted = inspect.signature(adapter).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in accepted.values()):
        for name in sorted(params.keys() - accepted):
            raise InputError(f'{adapter.name} has no hyperparameter "{name}".{suggestion(name, accepted)}')

    cells = cells_from_anndata(
        adata, time=time, cell_type=cell_type, features=features, lineage=lineage, **(data or {})
    )
    course = Course(cells.x, cells.time, cells.cell_type, cells.names, cells.lineage)
    if len(course.times) < 2:
        raise InputError(f'Column "{time}" holds only the time {course.times[0]:g}. Trajectories need at least two.')
    for note in cells.notes:
        print(note, file=sys.stderr)

    methods = [build_method(adapter, preset, params, resolve_devices(device)[0]) for _ in course.times[1:]]
    for index, fitted in enumerate(methods):
        fitted.fit(course.interval(index), seed + index)  # one seed for all would tie a path's legs to one another
        if not fitted.converged:
            warnings.warn(f"{adapter.name} did not converge from time {course.times[index]:g}.", stacklevel=2)
    return Trajectories(course, methods)


def load(path: str | PathLike[str], *, device: str = "auto") -> Trajectories:
    """Read a model written by `Trajectories.save`, whichever device it was fitted on."""
    from tibench.trajectories.storage import read_model

    return Trajectories(*read_model(Path(path), resolve_devices(device)[0]))
