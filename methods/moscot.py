"""moscot's TemporalProblem (Klein et al., 2025)."""

from dataclasses import dataclass

import numpy as np
import ot

from tibench import CouplingMethod, Preset, TrainData
from tibench.models.pairing import MAX_PIVOTS


@dataclass
class Moscot(CouplingMethod):
    """Entropic optimal transport between the two snapshots, with uniform marginals."""

    name = "moscot"
    requires = ("moscot", "moscot.problems.time", "ott", "jax", "ot")
    install = 'pip install ".[moscot]" in the tibench checkout'
    search_space = {"epsilon": [0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 10.0]}
    presets = {"paper": Preset({"max_cells": 4000})}

    epsilon: float = 0.001

    def couple(self, data: TrainData) -> tuple[np.ndarray, bool]:
        from moscot.problems.time import TemporalProblem

        cells = self.as_anndata(data)
        cells.obsm["state"] = cells.X - cells.X.mean(0)  # JAX works in float32, where an offset costs digits
        problem = TemporalProblem(cells).prepare("time", joint_attr="state")
        # Sinkhorn has one solution wherever it starts, but at small ε it runs out of iterations on the way from zero.
        cost = ot.dist(*np.split(cells.obsm["state"], [len(data.source.x)]))
        exact = ot.emd([], [], cost / (cost.mean() or 1.0), numItermax=MAX_PIVOTS, log=True)[1]
        start = exact["u"].astype(np.float32), exact["v"].astype(np.float32)
        solution = problem.solve(epsilon=self.epsilon, initializer=lambda *_, **__: start).solutions[0.0, 1.0]
        return solution.transport_matrix, solution.converged
