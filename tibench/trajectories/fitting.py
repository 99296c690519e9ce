"""The two ways to get `Trajectories`: fit them to an AnnData, or load them from a file."""

import sys
import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from anndata import AnnData

from tibench.bases.geodesic import GeodesicMethod
from tibench.bases.spline import SplineMethod
from tibench.data import cells_from_anndata
from tibench.errors import InputError
from tibench.method import Method
from tibench.names import explaining
from tibench.registry import build_method, load_method
from tibench.trajectories.arguments import check_auto, check_common, check_method, check_use
from tibench.trajectories.course import Course
from tibench.trajectories.model import Trajectories
from tibench.trajectories.selection import select
from tibench.workers.devices import resolve_devices


def fit(
    adata: AnnData,
    *,
    time: str,
    cell_type: str | None = None,
    lineage: Any = None,
    features: str | Sequence[str] | None = None,
    data: Mapping[str, Any] | None = None,
    method: str | type[Method] = "cfm_finsler",
    preset: str = "fast",
    device: str = "auto",
    seed: int = 0,
    time_budget: float | None = None,
    **params: Any,
) -> Trajectories:
    """Fit a method between each two consecutive times of `adata`, which is left unchanged.

    Args:
        time: The `obs` column of times, as numbers or as labels such as "E7.25".
        cell_type: The `obs` column of cell types, if there is one.
        lineage: An edge list, a CSV or Newick file, a Newick string, a networkx graph or a `Lineage`.
        features: An `obsm` key such as "X_pca". Leave it out to preprocess the counts in `X`.
        data: Any other key of a task file's [data] section, such as `layer` or `keep_unlabelled`.
        method: A registered name, an adapter file or a `Method` class. "auto" takes the method and setting that best
            predict left-out times of these cells.
        time_budget: Seconds after which "auto" starts no further comparison.
        params: The hyperparameters of a named method, such as `lam=5`. Nothing is tuned.
    """
    check_common(data, preset, seed)
    first_device, adapter, selection = resolve_devices(device)[0], None, None
    if method == "auto":
        check_auto(preset, time_budget, params)
    else:
        adapter = load_method(method) if isinstance(method, str | PathLike) else method
        check_method(adapter, lineage, preset, time_budget, params)

    course = _course(adata, time, {"cell_type": cell_type, "features": features, "lineage": lineage, **(data or {})})
    if adapter is None:
        chosen, selection = select(course, device, seed, time_budget)
        adapter, params = load_method(chosen.method), dict(chosen.params)
        print(f"auto: fitting {chosen} to all {len(course.times)} times.", file=sys.stderr)
    else:
        check_use(build_method(adapter, preset, params), course, params, data or {})

    methods = [build_method(adapter, preset, params, first_device) for _ in course.times[1:]]
    for index, fitted in enumerate(methods):
        interval = course.interval(index, shared=type(fitted).fit in (GeodesicMethod.fit, SplineMethod.fit))
        fitted.fit(interval, seed + index)  # one seed for all would tie a path's legs to one another
        if not fitted.converged:
            warnings.warn(f"{adapter.name} did not converge from time {course.times[index]:g}.", stacklevel=2)
    return Trajectories(course, methods, selection)


def load(path: str | PathLike[str], *, device: str = "auto") -> Trajectories:
    """Read a model written by `Trajectories.save`, whichever device it was fitted on."""
    from tibench.trajectories.storage import read_model

    return Trajectories(*read_model(Path(path), resolve_devices(device)[0]))


def _course(adata: AnnData, time: str, settings: dict[str, Any]) -> Course:
    cells = cells_from_anndata(adata, time=time, **settings)
    if len(set(cells.time)) < 2 and settings["cell_type"] and not settings.keys() & {"keep_unlabelled", "keep_types"}:
        # Types at one time alone are the usual way to ask for fates, and there is no course without the other cells.
        cells = cells_from_anndata(adata, time=time, keep_unlabelled=True, **settings)
    if len(set(cells.time)) < 2:
        with explaining(cells.notes):
            raise InputError(f'Column "{time}" holds only the time {cells.time[0]:g}. Trajectories need at least two.')
    for note in cells.notes:
        print(note, file=sys.stderr)
    return Course.of(cells, adata, time)
