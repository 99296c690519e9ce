"""Soft transport between the groups of two snapshots."""

import torch
from torch import Tensor

from tibench.geometry.spline.groups import Groups

ROUNDS = 100


def bridge(source: Groups, target: Groups, allowed: Tensor, softness: float) -> Tensor:
    """The probability that each source group leads to each target group."""
    cost = torch.cdist(source.centres, target.centres).square() + source.scatter[:, None] + target.scatter
    logits = allowed.log() - cost / (0.15 * softness * cost.median().clamp(min=1e-12))
    a, b = source.shares.log(), (target.shares * allowed.amax(0)).log()
    g = b
    for _ in range(ROUNDS):
        f = a - 0.85 * (logits + g).logsumexp(1)
        g = b - (logits + f[:, None]).logsumexp(0)
    return (logits + g).softmax(1)
