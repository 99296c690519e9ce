"""Energy distance and MMD: two kernel discrepancies that share one pass over the pairs of cells.

Both are E k(X, X') + E k(Y, Y') - 2 E k(X, Y), with k = -‖x - y‖ for the energy distance and a Gaussian
kernel for the squared MMD. A cell is never paired with itself, which makes the estimates unbiased, so they
can fall slightly below zero.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.spatial.distance import pdist

from tibench.scoring.distances import Distances, row_blocks
from tibench.scoring.population import Population

#: Cells whose pairwise distances set the bandwidth. More would change the median by about 1%.
BANDWIDTH_CELLS = 1000

#: k(x, x), and the sign of k, for the energy distance and for the MMD.
_SELF, _SIGN = np.array([[0.0], [1.0]]), np.array([[-1.0], [1.0]])


class KernelJudge:
    """Compares predictions with one set of true cells, whose own terms are computed once."""

    def __init__(self, truth: Population) -> None:
        self.truth = truth
        #: The Gaussian's deviation. It depends on the true cells alone, so it is the same for every method.
        self.bandwidth = _median_distance(truth)

    def compare(self, predicted: Population) -> dict[str, tuple[float, np.ndarray]]:
        """By metric: its value, and its derivative with respect to the mass of each true point."""
        across = _across(self.truth.x, predicted, self.bandwidth)
        within = _within(predicted, self.bandwidth) @ predicted.mass
        values = within + (self._within_truth - 2 * across) @ self.truth.mass
        influence = 2 * (self._within_truth - across)
        return {name: (float(values[i]), influence[i]) for i, name in enumerate(("energy", "mmd"))}

    @cached_property
    def _within_truth(self) -> np.ndarray:
        return _within(self.truth, self.bandwidth)


def _median_distance(cells: Population) -> float:
    distances = pdist(cells.x[np.random.default_rng(0).permutation(cells.rows)[:BANDWIDTH_CELLS]])
    return float(np.median(distances[distances > 0])) if distances.any() else 1.0


def _within(cells: Population, bandwidth: float) -> np.ndarray:
    """Each kernel's mean from each point to the other cells, shape (2, points)."""
    means, matrix = np.zeros((2, len(cells.x))), Distances(cells.x, cells.x)
    for rows in row_blocks(len(cells.x), len(cells.x)):  # one triangle serves both sides
        for mean, kernel in zip(means, _kernels(matrix.squared(rows, slice(rows.start, None)), bandwidth), strict=True):
            mean[rows] += kernel @ cells.mass[rows.start :]
            mean[rows.stop :] += cells.mass[rows] @ kernel[:, len(kernel) :]
    means *= _SIGN
    return means if cells.draws is None else (means * cells.draws - _SELF) / (cells.draws - 1)


def _across(points: np.ndarray, cells: Population, bandwidth: float) -> np.ndarray:
    """Each kernel's mean from each of `points` to `cells`, shape (2, points)."""
    means, matrix = np.zeros((2, len(points))), Distances(points, cells.x)
    for rows in row_blocks(len(points), len(cells.x)):
        means[:, rows] = [kernel @ cells.mass for kernel in _kernels(matrix.squared(rows, slice(None)), bandwidth)]
    return means * _SIGN


def _kernels(squared: np.ndarray, bandwidth: float) -> Iterator[np.ndarray]:
    """The distances, then the Gaussian, which overwrites `squared`."""
    yield np.sqrt(squared)
    squared *= -0.5 / bandwidth**2
    yield np.exp(squared, out=squared)
