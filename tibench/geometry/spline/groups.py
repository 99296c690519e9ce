"""A snapshot as a few hundred small groups of like cells, between which transport is cheap and noise averages out."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

#: About this many groups stand for a snapshot, and fewer where they would hold under `GROUP_CELLS` cells each.
GROUPS, GROUP_CELLS = 300, 8
#: The centres are found by this many rounds of k-means, on at most this many cells for each.
ROUNDS, SAMPLED_CELLS = 6, 20
#: Cells whose distances to all centres are held at once, which bounds memory.
CHUNK = 8192


@dataclass(frozen=True, eq=False)
class Groups:
    """Groups that each hold cells of one type. Those of a type are numbered consecutively.

    Attributes:
        centres: The mean of each group, shape (groups, features).
        scatter: Its cells' mean squared distance from there, shape (groups,).
        kind: Its type, shape (groups,).
        member: The group of each cell, shape (cells,).
    """

    centres: Tensor
    scatter: Tensor
    kind: np.ndarray
    member: np.ndarray

    @classmethod
    def of(cls, cells: Tensor, kinds: np.ndarray, rng: np.random.Generator) -> "Groups":
        """Group `cells`, whose types are the integers `kinds`. Draws are made on the host, alike for every device."""
        size = max(len(cells) / GROUPS, GROUP_CELLS)
        member, kind = np.empty(len(cells), dtype=int), []
        for label in np.unique(kinds):
            rows = rng.permutation(np.flatnonzero(kinds == label))
            found = _k_means(cells[torch.as_tensor(rows, device=cells.device)], int(np.ceil(len(rows) / size)))
            used, numbers = np.unique(found.cpu().numpy(), return_inverse=True)
            member[rows] = len(kind) + numbers
            kind += [label] * len(used)
        index = torch.as_tensor(member, device=cells.device)
        centres = _means(cells, index, len(kind))
        scatter = _means((cells - centres[index]).square().sum(1, keepdim=True), index, len(kind))
        return cls(centres, scatter[:, 0], np.array(kind), member)

    @property
    def shares(self) -> Tensor:
        """The share of the cells in each group, shape (groups,)."""
        return self.centres.new_tensor(np.bincount(self.member) / len(self.member))


def _k_means(shuffled: Tensor, groups: int) -> Tensor:
    """The group of each cell."""
    centres, sample = shuffled[:groups], shuffled[: groups * SAMPLED_CELLS]
    for _ in range(ROUNDS):
        centres = _means(sample, _nearest(sample, centres), groups)
    return _nearest(shuffled, centres)


def _nearest(cells: Tensor, centres: Tensor) -> Tensor:
    return torch.cat([torch.cdist(part, centres).argmin(1) for part in cells.split(CHUNK)])


def _means(values: Tensor, member: Tensor, groups: int) -> Tensor:
    """The mean of `values` in each group, or 0 in an empty one. A GPU's scattered sums would differ from run to run."""
    numbers = torch.arange(groups, device=values.device)[:, None]
    sums, counts = values.new_zeros(groups, values.shape[1]), values.new_zeros(groups, 1)
    for part, labels in zip(values.split(CHUNK), member.split(CHUNK), strict=True):
        inside = (labels == numbers).to(values.dtype)
        sums += inside @ part
        counts += inside.sum(1, keepdim=True)
    return sums / counts.clamp(min=1)
