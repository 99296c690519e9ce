"""Standard preprocessing: filter, normalise, take logs, choose genes, take principal components."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from tibench.data.readers.spec import GENE_FILTERS, CellSettings
from tibench.errors import InputError
from tibench.names import cell_count

COUNTS_PER_CELL = 10_000
MIN_GENES = 100
#: A panel of few genes asks each cell for one in this many, which meets MIN_GENES at 2,000 genes.
PANEL_RATIO = 20
#: log2 of a million: no log-transformed expression is larger.
LARGEST_LOG = 20
#: Up to this many genes, solving the covariance matrix exactly is quicker than iterating.
EXACT_PCA_GENES = 4096
#: Scaled data has no zeros, and sparse products are many times slower than dense ones on such a matrix.
DENSE_SHARE = 0.5
#: Far finer than any score, and coarse enough that machines whose last bits differ agree on the features.
DECIMALS = 5

_DECISIONS = {
    "counts": "counts, which were normalised and log-transformed",
    "normalised": "fractional counts, which were normalised and log-transformed",
    "log": "log-transformed values, which were not logged again",
    "scaled": "scaled values, which were used as they are",
}


def recognise(matrix: sparse.csr_matrix) -> str:
    """Tell from its values whether a matrix is "counts", "normalised" but not logged, "log" or "scaled"."""
    values = matrix.data
    if (values < 0).any():
        return "scaled"
    if (values == np.rint(values)).all():
        return "counts"
    totals = np.asarray(matrix.sum(axis=1)).ravel()
    totals = totals[totals > 0]
    equal_totals = len(totals) > 1 and np.allclose(totals, totals[0], rtol=1e-4)
    return "normalised" if values.max() > LARGEST_LOG or equal_totals else "log"


def normalise(
    matrix: sparse.csr_matrix, origin: str, settings: CellSettings
) -> tuple[np.ndarray, np.ndarray | None, sparse.csr_matrix, tuple[str, ...]]:
    """Return which rows pass, the highly variable genes, their log expression, and notes. Consumes `matrix`."""
    kind = recognise(matrix) if settings.values == "auto" else settings.values
    basis = "Judged by its values (set values to overrule)" if settings.values == "auto" else "As the task says"
    notes = [f"{basis}, {origin} holds {_DECISIONS[kind]}."]
    if kind == "scaled":
        # Scaling erases the zeros and the means that filtering and gene selection rest on.
        settings.refuse(GENE_FILTERS, f"{origin} holds scaled values, which are not filtered")
        return np.ones(matrix.shape[0], dtype=bool), None, matrix, tuple(notes)
    if kind == "counts" and (matrix.data < 0).any():
        raise InputError(f'{origin} has negative values, so it cannot hold counts. Set values = "scaled", or a layer.')
    if kind == "log" and matrix.data.max(initial=0) > np.log(np.finfo(np.float32).max):
        raise InputError(f'{origin} reaches {matrix.data.max():g}, too large for a logarithm. Set values = "counts".')

    min_genes = settings.min_genes
    if min_genes is None:
        min_genes = min(MIN_GENES, int(np.count_nonzero(matrix.getnnz(axis=0))) // PANEL_RATIO)
    min_genes = max(1, min_genes)
    passed = matrix.getnnz(axis=1) >= min_genes
    if not passed.all():
        notes.append(f"Left out {cell_count(~passed)} with under {min_genes} genes (min_genes).")
        matrix = matrix[passed]
    genes = np.flatnonzero(matrix.getnnz(axis=0) >= max(1, settings.min_cells))
    matrix = matrix[:, genes]
    if min(matrix.shape) < 2:
        raise InputError(
            f"{origin} has {matrix.shape[0]} cells with at least {min_genes} genes, and {matrix.shape[1]} genes in at "
            f"least {settings.min_cells} of them. Lower min_genes or min_cells, or set features."
        )
    chosen, matrix = _variable_genes(matrix, logged=kind == "log", top_genes=settings.top_genes)
    notes.append(f"Features are principal components of {matrix.shape[1]:,} genes, fitted on all times.")
    return passed, genes[chosen], matrix, tuple(notes)


def principal_components(expression: sparse.csr_matrix, components: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As many of the leading components as the cells and genes allow, their loadings, and the mean of each gene."""
    from sklearn.decomposition import PCA

    cells, genes = expression.shape
    if cells < 2:
        raise InputError("Only one cell is left, too few for principal components. Check the filters.")
    solver, most = ("covariance_eigh", genes) if genes <= EXACT_PCA_GENES else ("arpack", genes - 1)
    data = expression.toarray() if expression.nnz > DENSE_SHARE * cells * genes else expression
    with threadpool_limits(1):
        pca = PCA(min(components, cells - 1, most), svd_solver=solver, random_state=0)
        x = np.round(pca.fit_transform(data), DECIMALS) + 0.0  # Adding zero turns -0.0, which hashes apart, into 0.0.
    return x, np.ascontiguousarray(pca.components_), np.asarray(pca.mean_).ravel()


def _variable_genes(matrix: sparse.csr_matrix, *, logged: bool, top_genes: int) -> tuple[np.ndarray, sparse.csr_matrix]:
    import scanpy as sc

    adata = sc.AnnData(matrix)
    with _one_numba_thread(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Some cells have zero counts")
        if not logged:
            sc.pp.normalize_total(adata, target_sum=COUNTS_PER_CELL)
            sc.pp.log1p(adata)
        if adata.n_vars <= top_genes:
            return np.ones(adata.n_vars, dtype=bool), adata.X
        sc.pp.highly_variable_genes(adata, n_top_genes=top_genes)
    chosen = adata.var["highly_variable"].to_numpy()
    return chosen, adata.X[:, chosen]


@contextmanager
def _one_numba_thread() -> Iterator[None]:
    """scanpy sums per thread, so its last bits would otherwise depend on the number of cores."""
    import numba

    # Starting numba's threads changes the OpenMP thread count that torch shares, and leaving this block restores it.
    with threadpool_limits(1):
        before = numba.get_num_threads()
        numba.set_num_threads(1)
        try:
            yield
        finally:
            numba.set_num_threads(before)
