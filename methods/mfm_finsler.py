"""MFM under the lineage-guided Finsler metric (Zweig et al., 2026)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from tibench.methods.cfm_finsler import CFMFinsler
from tibench.methods.mfm import MFM

#: The paper searches the product of its two grids.
PAPER_GRID = {**(CFMFinsler.presets["paper"].search_space or {}), **(MFM.presets["paper"].search_space or {})}


@dataclass
class MFMFinsler(CFMFinsler):
    """Geodesics that keep close to the training cells and follow the lineage.

    Its hyperparameters are those of `CFMFinsler` and of `MFM`. At `lam` = 0 it is `mfm`.
    """

    name = "mfm_finsler"
    search_space = {**CFMFinsler.search_space, **MFM.search_space}
    natural_limits = MFM.natural_limits
    always_try: ClassVar[Sequence[Mapping[str, Any]]] = (
        {"lam": 0.0},
        {},
        {"lam": 0.3, "smoothing": 0.15, "kappa": 0.4, "eps": 0.5, "euclidean_ot": True},
        {"lam": 0.0, "clusters": 1, "kappa": 2.5},
        {"lam": 150.0, "smoothing": 0.3, "kappa": 2.5, "eps": 0.5},
        {"lam": 1.0, "smoothing": 0.02, "clusters": 1, "kappa": 2.5},
        {"lam": 0.3, "smoothing": 0.3, "kappa": 0.7, "eps": 0.05, "euclidean_ot": True},
        {"lam": 0.0, "smoothing": 0.02, "clusters": 10, "kappa": 1.5, "eps": 0.05},
    )
    presets = {"paper": replace(CFMFinsler.presets["paper"], search_space=PAPER_GRID)}

    clusters: int = MFM.clusters
    kappa: float = MFM.kappa
    eps: float = MFM.eps
