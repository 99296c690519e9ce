"""Mean gene expression over time, of all cells or of those bound for each fate."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from tibench.method import Method
from tibench.prediction import checked_prediction
from tibench.trajectories.course import Course
from tibench.trajectories.transport import Transport, leg

#: The fate of every cell, where fates are not told apart.
ALL = "all"
#: Times along each interval, its two ends included.
STEPS = 9
#: Paths or cells behind the means of an interval.
PATHS = 2000


def gene_trends(transport: Transport, genes: str | Iterable[str], end: float, by_fate: bool) -> pd.DataFrame:
    """One row per gene, fate and time up to `end`. `observed` is NaN between the observed times."""
    course = transport.course
    known = course.require_genes()
    found = known.find(genes)
    columns, times = np.array(list(found.values())), course.times[: course.times.index(end) + 1]
    fates, weights = transport.fates(end) if by_fate else ([ALL], [np.ones((len(course.rows(t)), 1)) for t in times])

    grid, means = [], []
    for index, (start, stop) in enumerate(pairwise(times)):
        at = np.linspace(start, stop, STEPS)[: None if stop == end else -1]
        grid.append(at)
        if by_fate:
            means.append(_fate_means(transport, index, at, weights[index + 1]))
        else:
            means.append(_population_means(course, transport.methods[index], at))
    time, predicted = np.concatenate(grid), known.expression(np.concatenate(means), columns)
    observed, values = np.full_like(predicted, np.nan), known.observed[:, columns]
    for seen, weight in zip(times, weights, strict=True):
        observed[time == seen] = _shares(weight).T @ values[course.rows(seen)].toarray()
    index = pd.MultiIndex.from_product([list(found), fates, time], names=["gene", "fate", "time"])
    return pd.DataFrame({"predicted": predicted.T.ravel(), "observed": observed.T.ravel()}, index).reset_index()


def _population_means(course: Course, method: Method, times: Sequence[float] | np.ndarray) -> np.ndarray:
    """Shape (times, 1, features)."""
    populations = (checked_prediction(method.predict(float(time), PATHS), course.x.shape[1]) for time in times)
    return np.array([[np.average(cells.x, axis=0, weights=cells.weights)] for cells in populations])


def _fate_means(transport: Transport, index: int, times: np.ndarray, fates: np.ndarray) -> np.ndarray:
    """Shape (times, fates, features). A path counts by the `fates` of the target cell that it reaches."""
    course = transport.course
    start, stop = course.times[index : index + 2]
    cells = np.resize(np.random.default_rng(0).permutation(len(course.rows(start))), PATHS)
    positions, arrivals = leg(course, transport.methods[index], index, cells, times)
    # Under growth, paths crowd onto some targets. They are weighed so that every cell counts once at either end.
    progress = (times - start) / (stop - start)
    mass = transport.crowding(index)[arrivals] ** -progress[:, None]
    return np.array([_shares(weight[:, None] * fates[arrivals]).T @ positions[:, k] for k, weight in enumerate(mass)])


def _shares(weights: np.ndarray) -> np.ndarray:
    """Each column over its sum, and NaN for a fate that no cell is bound for."""
    total = weights.sum(0)
    return weights / np.where(total > 0, total, np.nan)
