"""Small time courses whose answers are known by construction."""

import numpy as np
import pandas as pd
from anndata import AnnData

import tibench

LINEAGE = [("stem", "left"), ("stem", "right"), ("left", "neuron"), ("right", "glia")]
GROUPS = [  # day, type, centre, cells
    (0, "stem", (0, 0), 40),
    (2, "left", (2, -2), 30),
    (2, "right", (2, 2), 10),
    (6, "neuron", (6, -2), 30),
    (6, "glia", (6, 2), 10),
]
#: Three genes as functions of the two features: `clock` follows the first, `side` the second, and `flat` neither.
LOADINGS, OFFSET = np.array([[1.0, 0, 0], [0, 1, 0]]), np.array([1, 3, 0.5])


def course(times=("Day 0", "Day 2", "Day 6")):
    days, types, centres = (np.repeat([g[i] for g in GROUPS], [g[3] for g in GROUPS], axis=0) for i in range(3))
    obs = pd.DataFrame({"day": pd.Series(times).take(np.searchsorted([0, 2, 6], days)).array, "type": types})
    obs.index = [f"c{i}" for i in range(len(days))]
    return AnnData(obs=obs, obsm={"X_pca": centres + np.random.default_rng(0).normal(0, 0.1, centres.shape)})


def with_genes():
    """The same cells, with log expression and the loadings that give their components."""
    plain = course()
    var = pd.DataFrame({"symbol": ["clock", "side", "flat"]}, ["G1", "G2", "G3"])
    adata = AnnData(plain.obsm["X_pca"] @ LOADINGS + OFFSET, plain.obs, var, obsm=dict(plain.obsm))
    adata.varm["PCs"] = LOADINGS.T + 1e-9
    return adata


def made_of(x, day, cell_type, **obs):
    return AnnData(obs=pd.DataFrame({"day": day, "type": cell_type, **obs}).rename(index=str), obsm={"X_pca": x})


def two_lineages(cells):
    """A and B never meet. `cells` gives the number of each on each day."""
    groups = [(day, kind) for day, counts in cells.items() for kind in np.repeat(["A", "B"], counts)]
    day, kind = map(np.array, zip(*groups, strict=True))
    x = np.column_stack([day, 12 * (kind == "B")]) + np.random.default_rng(0).normal(size=(len(day), 2))
    return made_of(x, day, kind)


def fit(adata=None, **options):
    defaults = {"time": "day", "cell_type": "type", "features": "X_pca", "method": "cfm", "device": "cpu"}
    return tibench.fit(course() if adata is None else adata, **defaults | options)


class Still(tibench.Method):
    name = "still"

    def fit(self, data, seed):
        self.x = data.source.x

    def predict(self, time, n):
        return self.x


class Drift(Still):
    """Every cell moves along the first feature at unit speed. It has paths, and no plan."""

    name = "drift"

    def fit(self, data, seed):
        self.x, self.start = data.source.x, data.source.time

    def paths(self, cells, times):
        return self.x[cells, None] + (times - self.start)[:, None] * [1, 0]
