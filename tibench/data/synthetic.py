"""The paper's toy problem: the straight path from type 0 to type 4 crosses type 2, and the true one bends through 1."""

import numpy as np

from tibench.lineage import Lineage
from tibench.task import Task

#: Row c is the centre of type c in the first two dimensions.
CENTRES = np.array([(-1.0, 0.0), (0.0, -1.0), (0.0, 0.0), (0.0, 1.0), (1.0, 0.0)])
DEVIATION = 0.1
#: The type that makes up the bulk of the cells at times 0, 1 and 2.
BULK_TYPES = (0, 1, 4)
BULK_CELLS = 500
#: Types with a few cells at random times, so that the training snapshots show where they lie.
SCATTERED_TYPES = (1, 2, 3)
SCATTERED_CELLS = 25


def draw(dimensions: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the features, the times and the integer types of one draw."""
    rng = np.random.default_rng(seed)
    scattered = np.repeat(SCATTERED_TYPES, SCATTERED_CELLS)
    cell_type = np.concatenate([np.repeat(BULK_TYPES, BULK_CELLS), scattered])
    time = np.concatenate([np.repeat([0.0, 1.0, 2.0], BULK_CELLS), rng.integers(3, size=len(scattered))])
    x = rng.normal(scale=DEVIATION, size=(len(time), dimensions))
    x[:, :2] += CENTRES[cell_type]
    return x, time, cell_type


def synthetic_task(dimensions: int, seed: int) -> Task:
    """The synthetic task on any draw of its data."""
    x, time, cell_type = draw(dimensions, seed)
    return Task(f"synthetic_{dimensions}d", x, time, cell_type, ((0, 2),), (1,), lineage=Lineage([(0, 1), (1, 4)]))
