"""Which cell becomes which: soft transitions between two snapshots, by way of groups of cells."""

import numpy as np
import torch
from scipy import sparse

from tibench.geometry.scaling import Scaling
from tibench.geometry.spline.bridge import bridge
from tibench.geometry.spline.groups import Groups
from tibench.geometry.spline.strengths import Strengths
from tibench.lineage import UNLABELLED, Lineage
from tibench.method import TrainData
from tibench.models.chain import Chain
from tibench.torch_defaults import torch_defaults

#: The weight of a route that the lineage forbids. It is not 0, so that a cell with no other route still has one.
FORBIDDEN = 1e-12


@torch_defaults()
def soft_transitions(data: TrainData, strengths: Strengths, seed: int, device: str) -> Chain:
    """The transitions from `data.source` to `data.target`. They need no training."""
    scaling = Scaling.of(data.source.x, data.target.x)
    rng = np.random.default_rng([seed, 2])
    cell_type = np.concatenate([data.source.cell_type, data.target.cell_type]).astype(str)
    names, kinds = np.unique(cell_type, return_inverse=True)
    source_kinds, target_kinds = np.split(kinds, [len(data.source.x)])
    source = Groups.of(scaling.apply(data.source.x, device), source_kinds, rng)
    target = Groups.of(scaling.apply(data.target.x, device), target_kinds, rng)
    routes = _routes(data.lineage, names.tolist()) ** strengths.obedience
    allowed = torch.tensor(routes[np.ix_(source.kind, target.kind)], dtype=torch.float32, device=device)
    between = bridge(source, target, allowed, strengths.softness)
    return Chain([_membership(source), between.cpu().numpy(), _membership(target).T])


def _routes(lineage: Lineage | None, types: list[str]) -> np.ndarray:
    """The largest product of confidences along a route from each type to each. An unlabelled cell is free."""
    if lineage is None:
        return np.ones((len(types), len(types)))
    reach = lineage.joined(types).adjacency(types)
    for via in range(len(types)):
        reach = np.maximum(reach, np.outer(reach[:, via], reach[via]))
    free = np.array(types) == UNLABELLED
    reach[free] = 1
    reach[:, free] = 1
    return reach.clip(FORBIDDEN)


def _membership(groups: Groups) -> sparse.csr_array:
    cells = len(groups.member)
    return sparse.csr_array((np.ones(cells), (np.arange(cells), groups.member)))
