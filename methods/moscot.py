"""moscot's TemporalProblem (Klein et al., 2025)."""

from dataclasses import dataclass

import numpy as np

from tibench import CouplingMethod, Preset, TrainData


@dataclass
class Moscot(CouplingMethod):
    """Entropic optimal transport between the two snapshots, with uniform marginals."""

    name = "moscot"
    requires = ("moscot", "moscot.problems.time", "ott", "jax")
    install = 'pip install ".[moscot]" in the tibench checkout'
    search_space = {"epsilon": [0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 10.0]}
    presets = {"paper": Preset({"max_cells": 4000})}

    epsilon: float = 0.001

    def couple(self, data: TrainData) -> tuple[np.ndarray, bool]:
        from moscot.problems.time import TemporalProblem

        cells = self.as_anndata(data)
        cells.obsm["state"] = cells.X - cells.X.mean(0)  # JAX works in float32, where an offset costs digits
        problem = TemporalProblem(cells).prepare("time", joint_attr="state")
        solution = problem.solve(epsilon=self.epsilon).solutions[0.0, 1.0]
        return solution.transport_matrix, solution.converged
