"""`method="auto"`: which method and setting best predict the user's own left-out times."""

import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from tibench.method import Method, Preset
from tibench.names import listing
from tibench.registry import control_names, load_method, missing_requirement
from tibench.results.records import MethodRecord
from tibench.scoring import VARIANCE_RATIO
from tibench.task import Task
from tibench.trajectories.course import Course

#: The comparison sees at most this many cells of each time, so that its cost does not grow with the data.
MOST_CELLS = 1000
#: The most times that are left out. Of a longer course, this many are spread evenly over the inner times.
MOST_FOLDS = 8
#: A time with fewer cells says too little about a prediction to be left out.
FEWEST_CELLS = 10
#: A lead over a control counts from this many standard errors: a one-sided test at 5%.
CLEAR_LEAD = 1.645
COLUMNS = ["method", "params", "energy", VARIANCE_RATIO, "control", "chosen", "note"]
_UNTRAINED = {"density": 0.0, "lam": 0.0}


@dataclass(frozen=True)
class Candidate:
    """A registered method with one setting."""

    method: str
    params: Mapping[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        setting = ", ".join(f"{key}={value}" for key, value in self.params.items())
        return f"{self.method}({setting})" if setting else self.method

    def applies(self, course: Course) -> bool:
        adapter = load_method(self.method)
        return not missing_requirement(adapter) and (course.lineage is not None or not adapter.needs_lineage)

    def adapter(self) -> type[Method]:
        """The method under a name of its own and with this setting built in, so that one run can hold several."""
        base = load_method(self.method)
        return type(base.__name__, (base,), {"name": str(self), "presets": {"fast": Preset(dict(self.params))}})


#: Methods that give paths and a sparse coupling and can be saved. The first stands in wherever nothing can be
#: compared, and those that train no network come before the others, so that a short budget reaches the most.
SHORTLIST = (
    Candidate("geodesic_spline", _UNTRAINED),
    Candidate("cfm"),
    Candidate("geodesic_spline", _UNTRAINED | {"growth": 0.0}),
    Candidate("geodesic_spline", _UNTRAINED | {"asynchrony": 0.25, "spread": 1.25}),
    Candidate("geodesic_spline", _UNTRAINED | {"curve": 0.5, "pace": 0.3, "asynchrony": 0.4}),
    Candidate("geodesic_spline"),
    Candidate("mfm"),
    Candidate("cfm_finsler"),
)


def select(course: Course, device: str, seed: int, time_budget: float | None) -> tuple[Candidate, pd.DataFrame]:
    """The best candidate, and the table of all that were compared. It warns if the choice deserves no trust."""
    candidates = [one for one in SHORTLIST if one.applies(course)]
    chosen = candidates[0]
    if not (held_out := _left_out(course)):
        cause = "With two times" if len(course.times) == 2 else f"With under {FEWEST_CELLS} cells at each inner time"
        doubt = f"{cause}, no time can be left out, so nothing can be validated. Using {chosen}, untested."
        table = pd.DataFrame([_row(chosen, None) | {"note": "not validated"}], columns=COLUMNS)
    else:
        records = _compare(_task(course, held_out, seed), candidates, device, time_budget)
        compared = [*candidates, *map(Candidate, control_names())]
        table = pd.DataFrame([_row(one, records.get(str(one))) for one in compared], columns=COLUMNS)
        table = table.sort_values("energy", kind="stable")
        ranked = [compared[row] for row in table.index[table["energy"].notna()]]
        if winners := [one for one in ranked if one in candidates]:
            chosen = winners[0]
            doubt = _doubt(records[str(chosen)], [records[str(one)] for one in ranked if one not in candidates])
        else:
            cause = table.loc[0, "note"]
            doubt = f"No method could be compared ({cause}), so nothing was validated. Using {chosen}, untested."
    table["chosen"] = table.index == candidates.index(chosen)
    if doubt:
        warnings.warn(doubt, stacklevel=3)
    return chosen, table.reset_index(drop=True)


def _left_out(course: Course) -> list[float]:
    inner = [time for time in course.times[1:-1] if len(course.rows(time)) >= FEWEST_CELLS]
    return [inner[round(index)] for index in np.linspace(0, len(inner) - 1, min(len(inner), MOST_FOLDS))]


def _task(course: Course, held_out: Sequence[float], seed: int) -> Task:
    rng = np.random.default_rng(seed)
    rows = np.sort(np.concatenate([rng.permutation(course.rows(time))[:MOST_CELLS] for time in course.times]))
    types = course.cell_type[rows]
    lineage = course.lineage and course.lineage.joined(types)
    x, time = course.x[rows], course.time[rows]
    return Task("auto", x, time, types, held_out=tuple(held_out), lineage=lineage, leave_one_out=True)


def _compare(
    task: Task, candidates: Sequence[Candidate], device: str, time_budget: float | None
) -> dict[str, MethodRecord]:
    from tibench.runner import run

    cells, times = len(task.x), listing(task.held_out)
    print(f"auto: comparing methods on {cells:,} cells, leaving out each of {times}.", file=sys.stderr)
    with TemporaryDirectory(prefix="tibench-auto-") as folder:
        ended = run(
            task,
            [*control_names(), *(one.adapter() for one in candidates)],
            seeds=1,
            trials=0,
            metrics="energy",
            objective="energy",
            out=folder,
            device=device,
            report=False,
            time_budget=time_budget,
        )
    return {record.method: record for record in ended.boards[0].methods}


def _row(candidate: Candidate, record: MethodRecord | None) -> dict[str, object]:
    row = {"method": candidate.method, "params": dict(candidate.params), "control": candidate.method in control_names()}
    if record is None or record.status != "ok":
        note = record.reason if record and record.log else "not reached within time_budget"
        return row | {"energy": np.nan, VARIANCE_RATIO: np.nan, "note": note}
    means = pd.DataFrame(record.scores).groupby("metric")["value"].mean()
    note = "" if record.converged else "did not converge"
    return row | {"energy": means["energy"], VARIANCE_RATIO: means.get(VARIANCE_RATIO, np.nan), "note": note}


def _doubt(winner: MethodRecord, controls: Sequence[MethodRecord]) -> str:
    """Why the winner deserves no trust, or "". `controls` are those that finished, best first."""
    if not controls:
        return f"No control finished, so nothing shows that {winner.method} beats a trivial guess. Raise time_budget."
    (ours, our_redraws), (theirs, their_redraws) = _energy(winner), _energy(controls[0])
    if theirs - ours > CLEAR_LEAD * np.std(their_redraws - our_redraws):
        return ""
    verdict = "No method beats the controls" + (" by more than sampling noise" if ours < theirs else "")
    return (
        f"{verdict} on the left-out times: the best, {winner.method}, has an energy distance of {ours:.3g}, and "
        f"{controls[0].method} has {theirs:.3g}. Do not trust the predictions of this model. See model.selection."
    )


def _energy(record: MethodRecord) -> tuple[float, np.ndarray]:
    """The mean over the left-out times, and that mean under the redraws of their cells that all methods share."""
    scores = [score for score in record.scores if score.metric == "energy"]
    return float(np.mean([score.value for score in scores])), np.mean([score.resampled for score in scores], axis=0)
