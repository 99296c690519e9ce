"""What makes a task valid. Every Task passes through here, however it was built."""

from typing import Any

import numpy as np

from tibench.errors import InputError
from tibench.limits import check_limit
from tibench.lineage import UNLABELLED
from tibench.names import find, label, listing, tidy, unknown

Pair = tuple[float, float]


def checked_fields(task: Any) -> dict[str, Any]:
    """The fields of a task in their standard form, or an error that names the first mistake."""
    if not isinstance(task.name, str) or not task.name.strip():
        raise InputError(f"A task's name must be some text; found {task.name!r}.")
    x = _features(task.x)
    time = _per_cell(_numbers(task.time, "time"), "time", len(x), tidy)
    labels = np.full(len(x), UNLABELLED) if task.cell_type is None else np.asarray(task.cell_type).astype(str)
    cell_type = _per_cell(labels, "cell_type", len(x), label)
    sample = None if task.sample is None else _per_cell(np.asarray(task.sample).astype(str), "sample", len(x), label)
    types, times = np.unique(cell_type).tolist(), np.unique(time).tolist()
    check_limit("cell types", len(types), "The task")

    if task.lineage is not None and types == [UNLABELLED]:
        raise InputError("A lineage needs cell types, and no cell has one. Set cell_type, or remove the lineage.")
    for absent in sorted(set(task.lineage.types if task.lineage else ()) - set(types)):
        raise unknown(absent, types, "cell type", "The lineage does not match: the data")
    if task.leave_one_out not in (True, False):
        raise InputError(f"leave_one_out is true or false; found {task.leave_one_out!r}.")
    if task.leave_one_out:
        pairs, held_out = _left_out(task.train_pairs, task.held_out, times)
    else:
        pairs = _train_pairs(task.train_pairs, times)
        held_out = _held_out(task.held_out, pairs, times)

    validation_sample = task.validation_sample
    if validation_sample is not None:
        if sample is None:
            raise InputError("validation_sample needs a sample column. Set sample, or remove validation_sample.")
        present = list(dict.fromkeys(sample[time == held_out[0]].tolist()))
        where = f"validation_sample: the first held-out time, {label(held_out[0])},"
        validation_sample = present[find(validation_sample, present, "sample", where)]
        if len(present) == 1:
            raise InputError(f"{where} has no other sample to test on, so validation_sample has no effect. Remove it.")
    return {
        "x": x,
        "time": time,
        "cell_type": cell_type,
        "sample": sample,
        "train_pairs": pairs,
        "held_out": held_out,
        "validation_sample": validation_sample,
        "notes": tuple(task.notes),
    }


def _numbers(values: Any, name: str) -> np.ndarray:
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold plain numbers ({error}).") from None
    if name != "x" and not np.isfinite(numbers).all():
        raise InputError(f"{name} must hold finite numbers; item {np.isfinite(numbers).argmin() + 1} is not one.")
    return numbers


def _features(given: Any) -> np.ndarray:
    x = _numbers(given, "x")
    if x.ndim != 2 or not x.size:
        raise InputError(f"x must have the shape (cells, features); found {x.shape}.")
    check_limit("cells", x.shape[0], "The task")
    check_limit("features", x.shape[1], "The task")
    if not np.isfinite(x).all():
        row, column = np.argwhere(~np.isfinite(x))[0]
        raise InputError(f"x holds {x[row, column]} in row {row + 1}, column {column + 1}. Features must be finite.")
    return x


def _per_cell(values: np.ndarray, name: str, cells: int, standard: Any) -> np.ndarray:
    if values.shape != (cells,):
        raise InputError(f"{name} needs one value for each of the {cells:,} cells; found the shape {values.shape}.")
    distinct, codes = np.unique(values, return_inverse=True)
    return np.array([standard(value) for value in distinct])[codes]


def _require_cells(time: float, times: list[float], key: str) -> None:
    if time not in times:
        nearest = min(times, key=lambda other: abs(other - time))
        raise InputError(
            f"No cell has the time {label(time)} (found {listing(times)}). Did you mean {label(nearest)}? Change {key}."
        )


def _train_pairs(given: Any, times: list[float]) -> tuple[Pair, ...]:
    array = _numbers(() if given is None else given, "train_pairs")
    if array.ndim != 2 or array.shape[1] != 2 or not array.size:
        raise InputError(
            f"train_pairs must list pairs of times, as in [[2, 6]]; found {given!r}. Or set leave_one_out."
        )
    pairs = sorted({(tidy(start), tidy(end)) for start, end in array})
    for pair in pairs:
        if pair[0] >= pair[1]:
            raise InputError(f"The train pair [{listing(pair)}] must go from an earlier time to a later one.")
        for time in pair:
            _require_cells(time, times, "train_pairs")
    return tuple(pairs)


def _held_out(given: Any, pairs: tuple[Pair, ...], times: list[float]) -> tuple[float, ...]:
    training = {time for pair in pairs for time in pair}
    shown = ", ".join(f"[{listing(pair)}]" for pair in pairs)
    held_out = _times(given) or [time for time in times if time not in training and any(a < time < b for a, b in pairs)]
    if not held_out:
        raise InputError(f"No time is left to hold out inside {shown} (found {listing(times)}). Widen train_pairs.")
    for time in held_out:
        around = sum(start < time < end for start, end in pairs)
        if time in training:
            raise InputError(f"The held-out time {label(time)} is a training time of {shown}. Remove it from held_out.")
        if around == 0:
            raise InputError(
                f"The held-out time {label(time)} lies outside every train pair ({shown}). Change held_out."
            )
        if around > 1:
            raise InputError(f"The held-out time {label(time)} lies inside {around} train pairs ({shown}). Keep one.")
        _require_cells(time, times, "held_out")
    return tuple(held_out)


def _left_out(given_pairs: Any, given: Any, times: list[float]) -> tuple[tuple[Pair, ...], tuple[float, ...]]:
    """The train pairs and held-out times of a task that leaves one time out."""
    neighbours = {time: (before, after) for before, time, after in zip(times, times[1:], times[2:], strict=False)}
    if not neighbours:
        raise InputError(f"leave_one_out needs cells at three or more times (found {listing(times)}).")
    held_out = _times(given) or list(neighbours)
    for time in held_out:
        _require_cells(time, times, "held_out")
        if time not in neighbours:
            raise InputError(
                f"The time {label(time)} is the first or the last, so it cannot be predicted from both sides. "
                f"Choose held_out from {listing(neighbours)}."
            )
    # A copy made by dataclasses.replace brings along the pairs that were derived here.
    if not isinstance(given_pairs, _Derived) and given_pairs is not None and len(given_pairs):
        raise InputError("leave_one_out chooses the train pairs itself. Remove train_pairs, or leave_one_out.")
    return _Derived(neighbours[time] for time in held_out), tuple(held_out)


class _Derived(tuple[Pair, ...]):
    """Train pairs that `leave_one_out` chose, as opposed to those that a user gave."""


def _times(given: Any) -> list[float]:
    return sorted({tidy(time) for time in _numbers(() if given is None else given, "held_out").ravel()})
