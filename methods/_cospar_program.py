"""The program behind `cospar.py`. It runs in CoSpar's environment, where there is no tibench."""

import csv
import json
import os
import sys
import warnings
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

#: Below this many cells, scanpy finds exact neighbours with scikit-learn, and has almost no use for numba.
EXACT_NEIGHBOURS = 8192


def fit(settings: SimpleNamespace) -> None:
    """Infer the map between the chosen cells of the train pair, and write it down as transitions."""
    x = np.loadtxt("x.csv", delimiter=",", ndmin=2)
    time = np.loadtxt("time.csv")
    rows = np.array(settings.rows)
    columns = np.array(settings.columns)
    early = np.flatnonzero(time == settings.source_time)[rows]
    late = np.flatnonzero(time == settings.target_time)[columns]

    clones = None
    if settings.barcodes:
        with open("clone.csv", encoding="utf-8", newline="") as file:
            clones = np.array([label for (label,) in csv.reader(file)])[late]
    pairs = sparse.coo_array(transition_map(x[early], x[late], clones, settings))
    table = np.column_stack([rows[pairs.row], columns[pairs.col], pairs.data])
    np.savetxt("transitions.csv", table, fmt=["%d", "%d", "%.6g"], delimiter=",")


def transition_map(early: np.ndarray, late: np.ndarray, clones: np.ndarray | None, settings: SimpleNamespace) -> Any:
    """CoSpar's map, shape (early cells, late cells). `clones` are those of the late cells."""
    os.environ["MPLBACKEND"] = "agg"
    if len(early) + len(late) < EXACT_NEIGHBOURS:
        os.environ["NUMBA_DISABLE_JIT"] = "1"  # or every fit would compile UMAP again
    import cospar
    from anndata import AnnData

    # It finds its intermediate results again by file name, so they stay in this fit's own folder.
    cospar.settings.data_path = "cospar"
    cospar.settings.figure_path = "cospar"
    sparse.save_npz = partial(sparse.save_npz, compressed=False)  # compressing them is slow, and they are soon deleted
    cospar.settings.verbosity = 0
    warnings.simplefilter("ignore")

    x = np.concatenate([early, late])
    x = (x - x.mean(0)).astype(np.float32)
    cells = cospar.pp.initialize_adata_object(
        AnnData(x),
        X_pca=x,
        time_info=np.repeat(["0", "1"], [len(early), len(late)]),
        X_clone=None if clones is None else clone_matrix(len(early), clones),
    )
    infer = cospar.tmap.infer_Tmap_from_state_info_alone
    if clones is not None:
        infer = cospar.tmap.infer_Tmap_from_one_time_clones
    inferred = infer(
        cells,
        initial_time_points=["0"],
        later_time_point="1",
        OT_epsilon=settings.epsilon,
        smooth_array=settings.rounds,
        CoSpar_KNN=settings.neighbours,
        sparsity_threshold=settings.sparsity,
        compute_new=True,
    )
    return inferred.uns["transition_map"]


def clone_matrix(early_cells: int, clones: np.ndarray) -> Any:
    """Shape (cells, clones), where only the late cells, which come last, are in a clone."""
    labels, clone_of = np.unique(clones, return_inverse=True)
    rows = early_cells + np.arange(len(clones))
    return sparse.csr_matrix((np.ones(len(rows)), (rows, clone_of)), shape=(early_cells + len(rows), len(labels)))


def main(step: str) -> None:
    if step == "fit":
        fit(SimpleNamespace(**json.loads(Path("settings.json").read_text())))
    elif step != "transitions":  # which `fit` has written
        sys.exit("Error: CoSpar predicts no population. Ask it for fates.")


if __name__ == "__main__":
    main(sys.argv[1])
