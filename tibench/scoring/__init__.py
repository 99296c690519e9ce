"""W1 and the other metrics: pure functions of arrays. Their table is here, where it loads at no cost."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

from tibench.method import Question

#: Rises whenever the definition of a metric changes. Every row records the version that scored it.
SCORING_VERSION = 2


@dataclass(frozen=True)
class Metric:
    """What the runner and the report must know of a metric.

    Attributes:
        label: Its column's heading.
        questions: Those whose answers it measures.
        better: Which way is better, or None for a value that describes and does not rank.
        objective: Whether tuning may minimise it, and a leaderboard be ordered by it.
        needs: What a task must have for it to be measured.
        comes_with: It cannot be asked for by name, and is recorded whenever that other metric is.
        since: The scoring version that last changed its definition. Earlier values are not comparable with later ones.
    """

    label: str
    questions: tuple[Question, ...]
    better: Literal["lower", "higher"] | None = "lower"
    objective: bool = False
    needs: Literal["types", "lineage", "clones"] | None = None
    comes_with: str | None = None
    since: int = 1


_POPULATIONS: tuple[Question, ...] = ("interpolation", "forecast")

#: Predicted over true total variance, which tells a collapsed prediction apart.
VARIANCE_RATIO = "variance_ratio"

#: In the order the leaderboard shows them. A question's first metric is always measured.
METRICS = {
    "w1": Metric("W1", _POPULATIONS, objective=True),
    "energy": Metric("Energy distance", _POPULATIONS, objective=True, since=2),
    VARIANCE_RATIO: Metric("Variance ratio", _POPULATIONS, better=None, comes_with="energy", since=2),
    "mmd": Metric("MMD", _POPULATIONS, since=2),
    "composition": Metric("Composition error", _POPULATIONS, needs="types"),
    "lineage_violation": Metric("Lineage violations", ("interpolation",), needs="lineage"),
    "fate_error": Metric("Fate error", ("fates",), objective=True, needs="clones"),
    "fate_accuracy": Metric("Fate accuracy", ("fates",), better="higher", needs="clones", comes_with="fate_error"),
    "fate_fallback": Metric("Given no fate", ("fates",), better=None, needs="clones", comes_with="fate_error"),
}

#: What tuning may minimise and a table may rank by.
OBJECTIVES = tuple(name for name, metric in METRICS.items() if metric.objective)

#: Cells asked of a method at each held-out time, as in the paper.
PREDICTED_CELLS = 6000


def objective_for(question: Question, asked: str) -> str:
    """The objective that was asked for, or the question's first if that one does not measure its answers."""
    suitable = [name for name in OBJECTIVES if question in METRICS[name].questions]
    return asked if asked in suitable else suitable[0]


def metrics_for(question: Question, asked: Collection[str]) -> tuple[str, ...]:
    """What is recorded for a question: its first metric, those that were asked for, and what comes with them."""
    suitable = [name for name, metric in METRICS.items() if question in metric.questions]
    wanted = {suitable[0], *asked}
    return tuple(name for name in suitable if name in wanted or METRICS[name].comes_with in wanted)


@dataclass(frozen=True)
class Score:
    """One test value.

    Attributes:
        time: None for a value that belongs to a whole fit, such as `fit_seconds`. For fates, the starting time.
        resampled: The value under redraws of the test cells. Redraw k is the same for every method and
            seed, so that differences between methods are paired. Empty where it is not estimated.
        samples: How many samples, such as embryos or clones, the redraws vary. 0 if they vary single cells.
    """

    seed: int
    time: float | None
    metric: str
    value: float
    resampled: tuple[float, ...] = ()
    samples: int = 0
