"""Saved geodesic models: one .npz of plain arrays, one of which is a JSON header."""

import json
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np
import torch

from tibench.bases.geodesic import GeodesicMethod
from tibench.bases.geodesic_model import GeodesicModel
from tibench.errors import InputError
from tibench.geometry.fit import Energies
from tibench.geometry.randomness import Randomness
from tibench.geometry.settings import Settings
from tibench.geometry.trainer import Geodesics
from tibench.lineage import Lineage
from tibench.method import Method
from tibench.trajectories.course import Course

FORMAT_VERSION = 1


def write_model(course: Course, methods: Sequence[Method], path: Path) -> None:
    """Write `path` whole or not at all."""
    intervals = []
    arrays = {"x": course.x, "time": course.time}
    arrays |= {"cell_type": course.cell_type.astype(str), "names": course.names.astype(str)}
    for index, method in enumerate(methods):
        if not isinstance(method, GeodesicMethod):
            raise InputError(f"Only geodesic models can be saved, and {method.name} is not one. Save its predictions.")
        fitted = method.model
        settings, energies = asdict(method.settings), asdict(fitted.energies)
        intervals.append({"settings": settings, "energies": energies, "seed": fitted.seed})
        arrays |= {f"{index}/{name}": weights.cpu().numpy() for name, weights in fitted.geodesics.state_dict().items()}
    header = {
        "format": FORMAT_VERSION,
        "method": methods[0].name,
        "lineage": course.lineage and course.lineage.edges,
        "intervals": intervals,
    }
    partial = path.with_name(f"{path.name}.partial")
    try:
        with partial.open("wb") as file:
            np.savez_compressed(file, header=json.dumps(header, default=np.generic.item), allow_pickle=False, **arrays)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read_model(path: Path, device: str) -> tuple[Course, Sequence[Method]]:
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(str(arrays["header"]))
        if header["format"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has model format {header['format']}, and this tibench reads {FORMAT_VERSION}. Upgrade it."
            )
        lineage = None if header["lineage"] is None else Lineage(header["lineage"])
        course = Course(arrays["x"], arrays["time"], arrays["cell_type"], arrays["names"], lineage)
        methods = [_restore(header, arrays, course, index, device) for index in range(len(course.times) - 1)]
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (zipfile.BadZipFile, zlib.error, LookupError, ValueError, TypeError) as error:
        raise InputError(f"{path} is not a saved tibench model, or it is damaged: {error}") from error
    return course, methods


def _restore(header: dict, arrays: dict[str, np.ndarray], course: Course, index: int, device: str) -> GeodesicMethod:
    saved, prefix = header["intervals"][index], f"{index}/"
    # The adapter's own class is not needed, and a file never chooses what code runs.
    method = type("SavedMethod", (GeodesicMethod,), {"name": header["method"], "device": device})()
    method.settings = Settings(**saved["settings"])
    geodesics = Geodesics.straight()
    if weights := {key.removeprefix(prefix): torch.tensor(arrays[key]) for key in arrays if key.startswith(prefix)}:
        geodesics = Geodesics.untrained(course.x.shape[1], method.settings, Randomness(0, "weights", device))
        try:
            geodesics.load_state_dict(weights)
        except RuntimeError as error:
            raise ValueError(error) from error
    method.adopt(GeodesicModel(course.interval(index), geodesics, Energies(**saved["energies"]), saved["seed"], device))
    return method
