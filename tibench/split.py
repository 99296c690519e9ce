"""The division of held-out cells into validation, which tunes, and test, which scores."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tibench.digest import digest
from tibench.errors import InputError, suggestion

#: A `tibench.Task`, which imports this module.
Task = Any

PROTOCOLS = ("single", "per-time")
#: Exact W1 against 6,000 predicted cells holds a cost matrix of about 1 GB at this size.
MAX_CELLS_PER_TIME = 20_000
#: Below this many cells, sampling noise in W1 rivals the gaps between hyperparameters.
TINY_VALIDATION = 50
#: Where no sample can be held out, one cell in this many is.
FRACTION = 5
#: Every run and every method gets the same random split.
SEED = 0


@dataclass(frozen=True)
class Quoted:
    """A task file's [published] table: W1 by method as (mean, deviation), and how that protocol differs from ours."""

    source: str
    w1: dict[str, tuple[float, float]]
    differences: list[str]


@dataclass(frozen=True)
class Fold:
    """The times of one fit: it sees those in `training`, and predicts those in `held_out`, which lie inside `pair`."""

    pair: tuple[float, float]
    training: tuple[float, ...]
    held_out: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Held-out cells of one time. Only the scorer sees them."""

    time: float
    x: np.ndarray
    cell_type: np.ndarray
    sample: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Split:
    """Validation and test cells by time.

    Attributes:
        protocol: "single" or "per-time".
        notes: How validation was chosen and whether test cells were subsampled, for the leaderboard.
        warnings: Reasons to distrust the split, such as a tiny validation set.
    """

    protocol: str
    validation: Mapping[float, HeldOut]
    test: Mapping[float, HeldOut]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def digest(self) -> str:
        """Changes whenever a validation or test cell does."""
        return digest(self.validation, self.test)


def split_held_out(task: Task, protocol: str) -> Split:
    """Hold out one sample, or a random fifth, at the first held-out time ("single") or at each ("per-time").

    A sample that serves for validation is removed from the test cells at every time.
    """
    if protocol not in PROTOCOLS:
        raise InputError(f'Validation is "single" or "per-time", not "{protocol}".{suggestion(protocol, PROTOCOLS)}')
    samples = _validation_samples(task, task.held_out if protocol == "per-time" else task.held_out[:1])
    test = {
        time: _without(task, time, [name for name in samples.values() if name is not None]) for time in task.held_out
    }
    validation, chosen = {}, []
    for time, sample in samples.items():
        if sample is None:
            validation[time] = _draw(test[time], max(1, len(test[time]) // FRACTION))
            test[time] = np.setdiff1d(test[time], validation[time])
        else:
            validation[time] = np.flatnonzero((task.time == time) & (task.sample == sample))
        what = "a fixed random fifth" if sample is None else f"sample {sample}"
        chosen.append(f"{what} at time {time:g} ({len(validation[time]):,} cells)")

    notes = [f"Validation is {', '.join(chosen)}."]
    for role, rows_at in (("validation", validation), ("test", test)):
        for time, rows in rows_at.items():
            if not len(rows):
                raise InputError(
                    f"{task.name}: no test cell is left at time {time:g} once validation has taken its cells. "
                    "Choose another validation_sample, or leave that time out of held_out."
                )
            if len(rows) > MAX_CELLS_PER_TIME:
                rows_at[time] = _draw(rows, MAX_CELLS_PER_TIME)
                notes.append(
                    f"At time {time:g}, every method is scored on the same fixed subsample of "
                    f"{MAX_CELLS_PER_TIME:,} of the {len(rows):,} {role} cells."
                )
    warnings = [
        f"The validation set at time {time:g} is tiny ({len(rows)} cells), so tuning may prefer a worse setting."
        for time, rows in validation.items()
        if len(rows) < TINY_VALIDATION
    ]
    return Split(protocol, _cells(task, validation), _cells(task, test), tuple(notes), tuple(warnings))


def _validation_samples(task: Task, times: Sequence[float]) -> dict[float, str | None]:
    """At each time, the sample that the task names or that is held out already, or else the first in file order.

    A sample is passed over if some time would have no test cells without it. None stands for a random fifth.
    """
    if task.sample is None:
        return dict.fromkeys(times)
    present = {time: list(dict.fromkeys(task.sample[task.time == time].tolist())) for time in task.held_out}
    chosen: dict[float, str | None] = {}
    for time in times:
        taken = set(chosen.values())
        spare = [name for name in present[time] if not any(set(names) <= {name, *taken} for names in present.values())]
        preferred = [name for name in present[time] if name == task.validation_sample or name in taken]
        chosen[time] = next(iter(preferred or spare), None) if len(present[time]) > 1 else None
    return chosen


def _without(task: Task, time: float, samples: list[str]) -> np.ndarray:
    rows = np.flatnonzero(task.time == time)
    return rows if task.sample is None else rows[~np.isin(task.sample[rows], samples)]


def _draw(rows: np.ndarray, count: int) -> np.ndarray:
    return np.sort(np.random.default_rng(SEED).choice(rows, min(count, len(rows)), replace=False))


def _cells(task: Task, rows_at: Mapping[float, np.ndarray]) -> dict[float, HeldOut]:
    return {
        time: HeldOut(time, task.x[rows], task.cell_type[rows], None if task.sample is None else task.sample[rows])
        for time, rows in rows_at.items()
    }
