"""The genes behind a model's features: their names, their observed values, and the way back to them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from tibench.data.readers.cells import Cells
from tibench.errors import InputError, suggestion
from tibench.names import caseless, listing


@dataclass(frozen=True, eq=False)
class Genes:
    """Log-normalised expression is `x @ loadings + offset`.

    Attributes:
        var: Indexed by the genes, with the text columns of the user's `var`, where symbols are kept.
        loadings: Shape (features, genes).
        offset: Shape (genes,).
        observed: The fitted cells' own expression, shape (cells, genes).
    """

    var: pd.DataFrame
    loadings: np.ndarray
    offset: np.ndarray
    observed: sparse.csr_matrix

    @classmethod
    def of(cls, cells: Cells, adata: AnnData) -> "Genes | None":
        if cells.genes is None:
            return None
        var = pd.DataFrame(index=cells.genes.names.astype(str))
        for table in (adata.var, adata.var if adata.raw is None else adata.raw.var):
            if table.index.is_unique and var.index.isin(table.index).all():
                text = table.loc[var.index].select_dtypes(["object", "category", "string"])
                var = text.astype("string").fillna("").astype(str).rename(columns=str)
                break
        observed = sparse.csr_matrix(cells.expression, dtype=np.float32)
        return cls(var, cells.genes.loadings, cells.genes.offset, observed)

    def expression(self, x: np.ndarray, columns: np.ndarray | slice = slice(None)) -> np.ndarray:
        """From shape (..., features) to (..., genes)."""
        return x @ self.loadings[:, columns] + self.offset[columns]

    def find(self, genes: str | Iterable[str]) -> dict[str, int]:
        """The column of each gene, which is named as in `var_names` or in any text column of `var`."""
        wanted = [genes] if isinstance(genes, str) or not np.iterable(genes) else list(genes)
        if not wanted:
            raise InputError("No genes were named. Pass some of the AnnData's var_names.")
        spellings = np.column_stack([self.var.index, self.var]).astype(str)
        return {str(name): self._column(str(name), spellings) for name in wanted}

    def _column(self, name: str, spellings: np.ndarray) -> int:
        matches = spellings == name
        if not matches.any():
            matches = np.vectorize(caseless, [object])(spellings) == caseless(name)
        if not matches.any():
            raise InputError(
                f'"{name}" is not among the {len(spellings):,} genes that the features were made of.'
                f"{suggestion(name, spellings.ravel())} Only those can be predicted. For a less variable gene, "
                'raise data={"top_genes": ...}, or include it in your own PCA.'
            )
        found = np.flatnonzero(matches[:, matches.any(0).argmax()])
        if len(found) > 1:
            raise InputError(
                f'Several genes are named "{name}" ({listing(spellings[found, 0])}). Give one unique name.'
            )
        return int(found[0])
