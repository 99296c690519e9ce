"""W1 and the other metrics: pure functions of arrays. Their names are here, where they load at no cost."""

from dataclasses import dataclass

#: In the order the leaderboard shows them. Lower is better in each.
METRICS = ("w1", "energy", "mmd", "composition", "lineage_violation")

#: What tuning may minimise and a table may rank by.
OBJECTIVES = ("w1", "energy")

#: Recorded with `energy`: predicted over true total variance, which tells a collapsed prediction apart.
VARIANCE_RATIO = "variance_ratio"

#: Cells asked of a method at each held-out time, as in the paper.
PREDICTED_CELLS = 6000


@dataclass(frozen=True)
class Score:
    """One test value.

    Attributes:
        time: None for a value that belongs to a whole fit, such as `fit_seconds`.
        resampled: The value under redraws of the test cells. Redraw k is the same for every method and
            seed, so that differences between methods are paired. Empty where it is not estimated.
        samples: How many samples, such as embryos, the redraws vary. 0 if they vary single cells.
    """

    seed: int
    time: float | None
    metric: str
    value: float
    resampled: tuple[float, ...] = ()
    samples: int = 0
