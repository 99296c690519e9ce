"""How the cells of the last snapshot go on: they move as earlier cells in their state did, and shares keep changing."""

import torch
from torch import Tensor

from tibench.geometry.randomness import Randomness
from tibench.geometry.spline.fields import FIELD_CELLS, VELOCITY_NEIGHBOURS, Field

#: Euler steps of a forecast. Each covers a small share of one interval's travel, so more would change little.
STEPS = 3
#: The share of a cell's neighbours that is taken to be mixed like all the cells. It bounds the gain of a new state.
CAUTION = 0.1


def travelled(cells: Tensor, velocity: Field, durations: Tensor) -> Tensor:
    """How far each of `cells` moves by following `velocity` for its own duration, shape (cells, features)."""
    moved = cells
    for _ in range(STEPS):
        moved = moved + durations[:, None] / STEPS * velocity(moved)
    return moved - cells


def lateness_field(earlier: Tensor, later: Tensor, rng: Randomness) -> Field:
    """The share of later cells among a point's neighbours in both snapshots.

    Its logit is the log of the factor by which that state's share grew, up to a constant.
    """
    x0, x1 = (cells[rng.portable_permutation(len(cells))[:FIELD_CELLS]] for cells in (earlier, later))
    late = torch.cat([x0.new_zeros(len(x0), 1), x1.new_ones(len(x1), 1)])
    return Field(torch.cat([x0, x1]), (1 - CAUTION) * late + CAUTION * late.mean(), VELOCITY_NEIGHBOURS)
