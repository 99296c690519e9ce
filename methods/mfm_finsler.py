"""MFM under the lineage-guided Finsler metric (Zweig et al., 2026)."""

from dataclasses import dataclass

from tibench import Preset
from tibench.methods.cfm_finsler import CFMFinsler
from tibench.methods.mfm import MFM


@dataclass
class MFMFinsler(CFMFinsler):
    """Geodesics that keep close to the training cells and follow the lineage."""

    name = "mfm_finsler"
    search_space = {**CFMFinsler.search_space, **MFM.search_space}
    natural_limits = MFM.natural_limits
    presets = {
        "paper": Preset(
            CFMFinsler.presets["paper"].params,
            {**(CFMFinsler.presets["paper"].search_space or {}), **(MFM.presets["paper"].search_space or {})},
        )
    }

    clusters: int = MFM.clusters
    kappa: float = MFM.kappa
    eps: float = MFM.eps
