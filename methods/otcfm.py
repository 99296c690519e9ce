"""Optimal-transport conditional flow matching (Tong et al., 2024), run by torchcfm."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from tibench import FlowMethod, Preset

if TYPE_CHECKING:
    from torch import Tensor


@dataclass
class OTCFM(FlowMethod):
    """A vector field regressed onto straight lines between OT pairs, and integrated as an ODE."""

    name = "otcfm"
    requires = ("torchcfm", "torchdiffeq", "torch")
    install = 'pip install ".[otcfm]" in the tibench checkout'
    through_all_snapshots = True
    search_space = {
        "sigma": [0.0, 0.03, 0.1, 0.5, 1.0],
        "learning_rate": [3e-4, 1e-3, 3e-3, 1e-2, 2e-2],
        "width": [32, 64, 128, 256],
    }
    always_try = ({},)
    presets = {"paper": Preset({"steps": 10_000, "learning_rate": 1e-4, "reuse": 1, "annealed": False}, {})}

    sigma: float = 0.1

    def learn(self, source: Tensor, target: Tensor) -> None:
        from torchcfm import ExactOptimalTransportConditionalFlowMatcher
        from torchcfm.models import MLP

        self.field = MLP(source.shape[1], w=self.width, time_varying=True).to(self.device)
        matcher = ExactOptimalTransportConditionalFlowMatcher(self.sigma)
        self.train([self.field], matcher, source, target, lambda t, x, u, _: (self.velocity(t, x) - u).square().mean())

    def integrate(self, x: Tensor, t: np.ndarray) -> Tensor:
        from torchdiffeq import odeint

        grid, asked = np.unique(np.append(t, 0).astype(np.float32), return_inverse=True)
        solved = odeint(self.velocity, x, x.new_tensor(grid), method="rk4", options={"step_size": 0.02})
        return solved[asked[:-1]].transpose(0, 1)

    def velocity(self, t: Tensor, x: Tensor) -> Tensor:
        import torch

        return self.field(torch.column_stack([x, t.expand(len(x))]))
