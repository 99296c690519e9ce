"""AdamW with the schedule of a recipe."""

import math
from collections.abc import Iterable

import torch
from torch import Tensor, nn

#: torch's defaults for AdamW.
BETAS = (0.9, 0.999)
EPSILON = 1e-8
WEIGHT_DECAY = 0.01
#: The share of a one-cycle schedule spent warming up.
WARM_UP = 0.15


class Optimiser:
    """Takes `steps` steps on some networks, without reading any value back from the device.

    The networks' weights become views of one vector, so an update is a handful of operations. On networks this
    small, torch.optim's bookkeeping per tensor took a quarter of each step.

    Args:
        annealed: Follow one cycle that peaks at `learning_rate`, and clip each network's gradient, whose
            size has a heavy tail where a path crosses a sharp type boundary. Otherwise the rate is constant.
    """

    def __init__(self, networks: Iterable[nn.Module], learning_rate: float, steps: int, annealed: bool) -> None:
        groups = [list(network.parameters()) for network in networks]
        self._sizes = [sum(parameter.numel() for parameter in group) for group in groups]
        self._parameters = [parameter for group in groups for parameter in group]
        self.weights = nn.utils.parameters_to_vector(self._parameters).detach()
        nn.utils.vector_to_parameters(self.weights, self._parameters)
        self._mean = torch.zeros_like(self.weights)
        self._square = torch.zeros_like(self.weights)
        self._peak = learning_rate
        self._steps = max(steps, 1)
        self._annealed = annealed
        self.taken = 0

    def step(self, loss: Tensor) -> None:
        """Update the networks along the gradient of `loss`."""
        parts = torch.autograd.grad(loss, self._parameters, materialize_grads=True)
        gradient = torch.cat([part.flatten() for part in parts]).detach()  # torch 2.4 tracks its filled-in zeros
        rate = self._peak
        if self._annealed:
            rate *= _one_cycle((self.taken + 0.5) / self._steps)
            for part in gradient.split(self._sizes):
                part /= part.norm().clamp(min=1.0)
        self.taken += 1
        self._mean.lerp_(gradient, 1 - BETAS[0])
        self._square.lerp_(gradient.square_(), 1 - BETAS[1])
        deviation = self._square.div(1 - BETAS[1] ** self.taken).sqrt_().add_(EPSILON)
        self.weights.mul_(1 - rate * WEIGHT_DECAY)
        self.weights.addcdiv_(self._mean, deviation, value=-rate / (1 - BETAS[0] ** self.taken))


def _one_cycle(progress: float) -> float:
    if progress < WARM_UP:
        return progress / WARM_UP
    return (1 + math.cos(math.pi * (progress - WARM_UP) / (1 - WARM_UP))) / 2
