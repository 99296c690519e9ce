"""LineageOT (Forrow and Schiebinger, 2021), run by the lineageot package."""

import warnings
from dataclasses import dataclass

import numpy as np

from tibench import CouplingMethod, Preset, TrainData
from tibench.bases.coupling import MARGINAL_TOLERANCE, marginal_error
from tibench.lineage import UNLABELLED


@dataclass
class LineageOT(CouplingMethod):
    """Couples source cells to the inferred ancestors of the target cells.

    There are no barcodes, so each target cell type stands for one clone, founded at the source time. A cell
    with no type is a clone of its own.
    """

    name = "lineageot"
    requires = ("lineageot", "ot")
    install = 'pip install ".[lineageot]" in the tibench checkout'
    search_space = {"epsilon": [0.005, 0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.5, 2.0]}
    presets = {"paper": Preset({"max_cells": 4000}, {})}

    epsilon: float = 0.05

    def couple(self, data: TrainData) -> tuple[np.ndarray, bool]:
        import lineageot

        cells = self.as_anndata(data)
        late = cells[len(data.source.x) :].copy()
        types = data.target.cell_type
        clone_of = np.where(types == UNLABELLED, -1 - np.arange(len(types)), np.unique(types, return_inverse=True)[1])
        clones = np.unique(clone_of)
        late.obsm["X_clone"] = (clone_of[:, None] == clones).astype(int)
        # The package's default solver is quick, but underflows at small ε, where its log-domain one takes over.
        for solver in ("sinkhorn", "sinkhorn_log"):
            tree = lineageot.fit_tree(late, 1.0, clone_times=np.zeros(len(clones)), method="clones")
            with warnings.catch_warnings(record=True, action="always") as raised:
                coupling = lineageot.fit_lineage_coupling(cells, 0.0, 1.0, tree, epsilon=self.epsilon, ot_method=solver)
            converged = marginal_error(coupling.X) <= MARGINAL_TOLERANCE
            # A solve that only ran out of iterations would repeat them in the log domain, many times more slowly.
            if converged or any("did not converge" in str(warning.message) for warning in raised):
                break
        return coupling.X, converged
