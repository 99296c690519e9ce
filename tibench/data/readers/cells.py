"""Cells that are ready to use."""

from dataclasses import dataclass

import numpy as np

from tibench.lineage import Lineage


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells kept from a source, in file order and in their feature space.

    Attributes:
        x: Features in float64, shape (cells, features).
        time: Shape (cells,).
        cell_type: Text labels, shape (cells,).
        sample: Text labels, or None.
        names: Each cell's name in the source.
        lineage: Over the types that these cells have, or None.
        notes: Every decision taken and every cell left out.
        source_rows: How many cells the source held.
    """

    x: np.ndarray
    time: np.ndarray
    cell_type: np.ndarray
    sample: np.ndarray | None
    names: np.ndarray
    lineage: Lineage | None
    notes: tuple[str, ...]
    source_rows: int
