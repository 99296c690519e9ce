"""Saved models: one .npz of plain arrays, one of which is a JSON header."""

import json
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from scipy import sparse

from tibench.bases.geodesic import GeodesicMethod
from tibench.bases.spline import SplineMethod
from tibench.errors import InputError
from tibench.geometry.fit import Energies
from tibench.geometry.randomness import Randomness
from tibench.geometry.settings import Settings
from tibench.geometry.spline.strengths import Strengths
from tibench.geometry.trainer import Geodesics
from tibench.lineage import Lineage
from tibench.method import Method
from tibench.models.geodesic import GeodesicModel
from tibench.models.spline import SplineModel
from tibench.trajectories.course import Course
from tibench.trajectories.genes import Genes

#: Format 2 added splines, genes, time labels and the selection, and left far outliers out of the scaling.
FORMAT_VERSION = 2

Arrays = dict[str, np.ndarray]


def write_model(course: Course, methods: Sequence[Method], selection: pd.DataFrame | None, path: Path) -> None:
    """Write `path` whole or not at all."""
    intervals = []
    keys = pd.Index(course.keys).to_numpy()
    arrays = {"x": course.x, "time": course.time, "keys": keys.astype(str) if keys.dtype == object else keys}
    arrays |= {"cell_type": course.cell_type.astype(str), "names": course.names.astype(str)}
    for index, method in enumerate(methods):
        described: dict[str, object]
        if isinstance(method, GeodesicMethod):
            described = {"settings": asdict(method.settings), "robust": getattr(method, "robust_scaling", True)}
        elif isinstance(method, SplineMethod):
            described = {"strengths": asdict(method.strengths)}
        else:
            raise InputError(f"Only geodesic models can be saved, and {method.name} is not one. Save its predictions.")
        fitted = method.model
        intervals.append(described | {"energies": asdict(fitted.energies), "seed": fitted.seed})
        arrays |= {f"{index}/{name}": weights.cpu().numpy() for name, weights in fitted.geodesics.state_dict().items()}
    if genes := course.genes:
        arrays |= {"genes/loadings": genes.loadings, "genes/offset": genes.offset}
        arrays |= {f"genes/{part}": getattr(genes.observed, part) for part in ("data", "indices", "indptr")}
    header = {
        "format": FORMAT_VERSION,
        "method": methods[0].name,
        "lineage": course.lineage and course.lineage.edges,
        "intervals": intervals,
        "labels": course.labels,
        "var": genes and genes.var.to_dict("split"),
        "no_genes": course.no_genes,
        "selection": None if selection is None else selection.to_dict("list"),
    }
    partial = path.with_name(f"{path.name}.partial")
    try:
        with partial.open("wb") as file:
            np.savez_compressed(file, header=json.dumps(header, default=np.generic.item), allow_pickle=False, **arrays)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read_model(path: Path, device: str) -> tuple[Course, Sequence[Method], pd.DataFrame | None]:
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(str(arrays["header"]))
        if header["format"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has model format {header['format']}, and this tibench reads {FORMAT_VERSION}. Upgrade it."
            )
        if header["format"] == 1:
            header, arrays = _from_format_1(header, arrays)
        course = _course(header, arrays)
        methods = [_method(header, arrays, course, index, device) for index in range(len(course.times) - 1)]
        return course, methods, None if header["selection"] is None else pd.DataFrame(header["selection"])
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (zipfile.BadZipFile, zlib.error, LookupError, ValueError, TypeError) as error:
        raise InputError(f"{path} is not a saved tibench model, or it is damaged: {error}") from error


def _from_format_1(header: dict, arrays: Arrays) -> tuple[dict, Arrays]:
    intervals = [saved | {"robust": False} for saved in header["intervals"]]
    added: dict = {"labels": {}, "var": None, "no_genes": Course.no_genes, "selection": None}
    return header | added | {"intervals": intervals}, arrays | {"keys": np.empty(0)}


def _course(header: dict, arrays: Arrays) -> Course:
    genes = None
    if header["var"] is not None:
        var, parts = pd.DataFrame(**header["var"]), (arrays[f"genes/{part}"] for part in ("data", "indices", "indptr"))
        observed = sparse.csr_matrix(tuple(parts), (len(arrays["x"]), len(var)))
        observed.check_format()
        genes = Genes(var, arrays["genes/loadings"], arrays["genes/offset"], observed)
    return Course(
        arrays["x"],
        arrays["time"],
        arrays["cell_type"],
        arrays["names"],
        lineage=None if header["lineage"] is None else Lineage(header["lineage"]),
        labels=header["labels"],
        keys=tuple(pd.Index(arrays["keys"])),
        genes=genes,
        no_genes=header["no_genes"],
    )


def _method(header: dict, arrays: Arrays, course: Course, index: int, device: str) -> Method:
    saved, data = header["intervals"][index], course.interval(index, shared=True)
    spline = "strengths" in saved
    # The adapter's own class is not needed, and a file never chooses what code runs.
    base = SplineMethod if spline else GeodesicMethod
    method = type("SavedMethod", (base,), {"name": header["method"], "device": device})()
    if spline:
        method.strengths = Strengths(**saved["strengths"])
    else:
        method.settings, method.robust_scaling = Settings(**saved["settings"]), saved["robust"]
    geodesics, prefix = Geodesics.straight(), f"{index}/"
    if weights := {key.removeprefix(prefix): torch.tensor(arrays[key]) for key in arrays if key.startswith(prefix)}:
        settings = method.strengths.geodesic() if spline else method.settings
        geodesics = Geodesics.untrained(course.x.shape[1], settings, Randomness(0, "weights", device))
        try:
            geodesics.load_state_dict(weights)
        except RuntimeError as error:
            raise ValueError(error) from error
    trained = data, geodesics, Energies(**saved["energies"]), saved["seed"], device
    method.adopt(SplineModel(*trained, method.strengths) if spline else GeodesicModel(*trained, saved["robust"]))
    return method
