"""Means, confidence intervals and paired comparisons over seeds and test cells."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tibench.scoring import Score

CONFIDENCE = 0.95
#: Test noise is read from this many seeds' redraws. It hardly varies by seed, and published rows stay small.
REDRAWN_SEEDS = 3
#: Means closer than this share of their size differ by rounding alone.
ROUNDING = 1e-9
#: Being unbiased, these can fall below zero.
SIGNED_METRICS = ("energy", "mmd")

#: A variance of a mean, and its degrees of freedom.
_Component = tuple[float, int]


@dataclass(frozen=True, eq=False)
class Estimate:
    """One metric of one method.

    Attributes:
        by_seed: Each seed's mean over the times.
        by_redraw: The mean over seeds and times under each redraw of the test cells. Empty if not estimated.
        samples: The fewest samples that a redraw varies, or 0 if redraws vary single cells.
        floor: The least value that the metric can take.
    """

    by_seed: np.ndarray
    by_redraw: np.ndarray
    samples: int = 0
    floor: float = 0.0

    @classmethod
    def of(cls, scores: Iterable[Score], times: Sequence[float | None]) -> Estimate | None:
        """Average one metric's scores over `times`. None if there are none, or if a seed lacks a time."""
        seeds: dict[int, list[Score]] = defaultdict(list)
        for score in scores:
            if score.time in times:
                seeds[score.seed].append(score)
        rows = [seeds[seed] for seed in sorted(seeds)]
        if not rows or any(len(row) != len(times) for row in rows):
            return None
        redrawn = [score for row in rows[:REDRAWN_SEEDS] for score in row]
        has_redraws = len({len(score.resampled) for score in redrawn}) == 1
        return cls(
            by_seed=np.mean([[score.value for score in row] for row in rows], axis=1),
            by_redraw=np.mean([score.resampled for score in redrawn], axis=0) if has_redraws else np.empty(0),
            samples=min((score.samples for score in redrawn if score.samples), default=0),
            floor=-np.inf if redrawn[0].metric in SIGNED_METRICS else 0.0,
        )

    @cached_property
    def mean(self) -> float:
        return float(self.by_seed.mean())

    @property
    def deviation(self) -> float | None:
        """The standard deviation over seeds, if there are several."""
        return float(self.by_seed.std(ddof=1)) if len(self.by_seed) > 1 else None

    @cached_property
    def interval(self) -> tuple[float, float] | None:
        """The confidence interval from seeds and test cells together. None where test noise is unknown."""
        test_noise = _test_noise(self.by_redraw, self.samples)
        if test_noise[0] == 0:
            return None
        margin = _margin(_seed_noise(self.by_seed), test_noise)
        return max(self.mean - margin, self.floor), self.mean + margin

    def is_below(self, other: Estimate) -> bool:
        """Whether this mean is lower by more than rounding error."""
        return other.mean - self.mean > ROUNDING * abs(other.mean)

    def beats(self, other: Estimate) -> bool:
        """Whether this mean is lower by more than the noise. Test noise that both share cancels."""
        if not self.is_below(other):
            return False
        margin = _margin(*_difference_noise(self, other))
        nothing_known = margin == 0 and self.interval is None and other.interval is None and len(self.by_seed) == 1
        return other.mean - self.mean > margin and not nothing_known


@dataclass(frozen=True)
class Ratio:
    """One method's error over another's, as a geometric mean over tasks. `interval` is None if no noise is known."""

    mean: float
    interval: tuple[float, float] | None

    @classmethod
    def of(cls, datasets: Sequence[Sequence[tuple[Estimate, Estimate]]]) -> Ratio:
        """Each data set counts once, and holds a pair of positive estimates for each of its tasks.

        The noise of a logarithm is taken to first order. Tasks of one data set share cells, so their errors are
        taken to move together, which can only widen the interval.
        """
        centre, components = 0.0, []
        for pairs in datasets:
            weight = 1 / (len(pairs) * len(datasets))
            for mine, theirs in pairs:
                centre += weight * (np.log(mine.mean) - np.log(theirs.mean))
                noise = [] if mine is theirs else _difference_noise(_relative(mine), _relative(theirs))
                components += [(variance * weight / len(datasets), degrees) for variance, degrees in noise]
        margin = _margin(*components)
        with np.errstate(over="ignore"):
            low, mean, high = np.exp([centre - margin, centre, centre + margin]).tolist()
        return cls(mean, (low, high) if margin else None)

    @property
    def is_under_one(self) -> bool:
        """Whether it is by more than rounding error."""
        return self.mean < 1 - ROUNDING

    @property
    def is_win(self) -> bool:
        """Whether the ratio is under 1 by more than the noise."""
        return self.interval is not None and self.interval[1] < 1 - ROUNDING


def _relative(estimate: Estimate) -> Estimate:
    return Estimate(estimate.by_seed / estimate.mean, estimate.by_redraw / estimate.mean, estimate.samples)


def _difference_noise(first: Estimate, second: Estimate) -> list[_Component]:
    mine, theirs = first.by_redraw, second.by_redraw
    paired = mine - theirs if len(mine) == len(theirs) else max(mine, theirs, key=len)
    samples = max(first.samples, second.samples)
    return [_seed_noise(first.by_seed), _seed_noise(second.by_seed), _test_noise(paired, samples)]


def _seed_noise(by_seed: np.ndarray) -> _Component:
    return _variance(by_seed) / len(by_seed), len(by_seed) - 1


def _test_noise(by_redraw: np.ndarray, samples: int) -> _Component:
    return _variance(by_redraw), min(len(by_redraw), samples or len(by_redraw)) - 1


def _variance(values: np.ndarray) -> float:
    return float((values - values[0]).var(ddof=1)) if len(values) > 1 else 0.0  # equal values give exactly 0


def _margin(*components: _Component) -> float:
    """Half a Student interval for a sum of independent errors, with Welch and Satterthwaite's degrees of freedom."""
    total = sum(variance for variance, _ in components)
    if total == 0 or not np.isfinite(total):
        return total
    from scipy.special import stdtrit  # slow to import, and a run's first fit would wait for it

    freedom = 1 / sum((variance / total) ** 2 / degrees for variance, degrees in components if variance > 0)
    return float(stdtrit(freedom, (1 + CONFIDENCE) / 2) * np.sqrt(total))
