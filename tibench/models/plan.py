"""A transport plan as a list of weighted pairs of cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tibench.prediction import even_draws


@dataclass(frozen=True, eq=False)
class Plan:
    """Pair k carries `mass[k]` from source row `rows[k]` to target row `columns[k]`."""

    rows: np.ndarray
    columns: np.ndarray
    mass: np.ndarray

    @classmethod
    def from_matrix(cls, matrix: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> Plan:
        """The positive entries of a coupling `matrix` between the source `rows` and the target `columns`."""
        i, j = np.nonzero(matrix > 0)
        return cls(rows[i], columns[j], matrix[i, j].astype(np.float64))

    @classmethod
    def joined(cls, plans: list[Plan]) -> Plan:
        return cls(*(np.concatenate([getattr(plan, part) for plan in plans]) for part in ("rows", "columns", "mass")))

    def thinned(self, n: int, rng: np.random.Generator) -> Plan:
        """The plan itself if it has at most `n` pairs, or else `n` draws in which each source cell keeps its share."""
        if len(self.mass) <= n:
            return self
        kept, counts = np.unique(even_draws(self.mass, n, rng), return_counts=True)
        return Plan(self.rows[kept], self.columns[kept], counts / n)

    def partners(self, cells: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw a target row for each source row in `cells`, all of which must carry mass."""
        order = np.argsort(self.rows, kind="stable")
        rows, total = self.rows[order], np.concatenate([[0], np.cumsum(self.mass[order])])
        first, last = np.searchsorted(rows, cells), np.searchsorted(rows, cells, side="right")
        drawn = np.searchsorted(total, total[first] + rng.random(len(cells)) * (total[last] - total[first])) - 1
        return self.columns[order[drawn.clip(first, last - 1)]]
