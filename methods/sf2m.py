"""Simulation-free score and flow matching (Tong et al., 2024), run by torchcfm."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from tibench import FlowMethod, InputError, Preset

if TYPE_CHECKING:
    from torch import Tensor

#: The sinusoidal time embedding that the geodesic networks use too.
FREQUENCIES = 1e4 ** -(np.arange(32) / 32)


@dataclass
class SF2M(FlowMethod):
    """A Schrödinger bridge, learned as a flow and a score and sampled as an ODE or an SDE.

    Attributes:
        units: What σ is measured in: the root of the features' "mean" variance, or the "widest" feature's deviation
            times √d, as in the Finsler paper's comparison.
    """

    name = "sf2m"
    requires = ("torchcfm", "torch")
    install = 'pip install ".[sf2m]" in the tibench checkout'
    through_all_snapshots = True
    search_space = {
        "sigma": [0.01, 0.05, 0.25, 0.5, 1.0, 2.0],
        "learning_rate": [3e-4, 1e-3, 3e-3, 1e-2, 2e-2],
        "sampler": ["ode", "sde"],
    }
    always_try = ({},)
    presets = {
        "paper": Preset(
            {"steps": 10_000, "learning_rate": 1e-4, "reuse": 1, "annealed": False}
            | {"euler_steps": 400, "sampler": "ode", "units": "widest"},
            {},
        )
    }

    sigma: float = 0.25
    sampler: str = "sde"
    euler_steps: int = 50
    units: str = "mean"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sampler not in ("ode", "sde"):
            raise InputError(f"sampler must be ode or sde; found {self.sampler!r}.")
        if self.units not in ("mean", "widest"):
            raise InputError(f"units must be mean or widest; found {self.units!r}.")

    @property
    def stochastic(self) -> bool:
        return self.sampler == "sde"

    def learn(self, source: Tensor, target: Tensor) -> None:
        from torchcfm import SchrodingerBridgeConditionalFlowMatcher
        from torchcfm.models import MLP

        features = source.shape[1]
        self.flow, self.score = (
            MLP(features + 2 * len(FREQUENCIES), features, self.width).to(self.device) for _ in "fs"
        )
        matcher = SchrodingerBridgeConditionalFlowMatcher(self.sigma)

        def loss(t: Tensor, x: Tensor, flow: Tensor, noise: Tensor) -> Tensor:
            inputs = _with_time(x, t[:, None])
            flow_loss = (self.flow(inputs) - flow).square().mean()
            if not self.stochastic:  # the two networks share nothing, and the ODE never asks for the score
                return flow_loss
            weight = matcher.compute_lambda(self.share_of_gap(t))[:, None]
            return flow_loss + (weight * self.score(inputs) + noise).square().mean()

        self.train([self.flow, self.score][: 1 + self.stochastic], matcher, source, target, loss)

    def integrate(self, x: Tensor, t: np.ndarray) -> Tensor:
        import torch

        now, positions = 0.0, []
        for end in t:
            count = math.ceil((end - now) * self.euler_steps)
            for start in np.linspace(now, end, count, endpoint=False):
                dt, inputs = (end - now) / count, _with_time(x, x.new_full((1, 1), start))
                x = x + dt * self.flow(inputs)
                if self.stochastic:  # torchcfm's weighting makes the network σ²/2 times the score
                    x = x + dt * self.score(inputs) + self.sigma * math.sqrt(dt) * torch.randn_like(x)
            now = end
            positions.append(x)
        return torch.stack(positions, 1)

    def _unit_of(self, cells: np.ndarray) -> float:
        return cells.std(0).max() * math.sqrt(cells.shape[1]) if self.units == "widest" else super()._unit_of(cells)


def _with_time(x: Tensor, t: Tensor) -> Tensor:
    import torch

    angles = t * x.new_tensor(FREQUENCIES)
    return torch.cat([x, angles.sin().expand(len(x), -1), angles.cos().expand(len(x), -1)], 1)
