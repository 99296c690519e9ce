"""CFM under the lineage-guided Finsler metric (Zweig et al., 2026)."""

from dataclasses import dataclass

from tibench import GeodesicMethod, Preset


@dataclass
class CFMFinsler(GeodesicMethod):
    """Geodesics that avoid changes of cell type that the lineage forbids.

    docs/methods.md lists the hyperparameters, which are those of `Settings`.
    """

    name = "cfm_finsler"
    needs_lineage = True
    search_space = {
        "lam": [0.0, 0.3, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 150.0],
        "smoothing": [0.0, 0.02, 0.05, 0.15, 0.3],
    }
    always_try = (
        {"lam": 0.0},
        {},
        {"lam": 150.0, "smoothing": 0.3},
        {"lam": 0.3, "smoothing": 0.02},
        {"lam": 10.0, "smoothing": 0.3},
    )
    presets = {
        "paper": Preset(
            {"recipe": "paper", "steps": 3000, "batch": 512, "start": "straight", "lam": 1.0},
            {"lam": [0.2, 0.5, 1.0], "smoothing": [0.03, 0.05]},
            always_try=({"lam": 0.0}, {}),
        )
    }

    lam: float = 5.0
    smoothing: float = 0.05
    calibrate: bool = False
    start: str = "best"
    euclidean_ot: bool = False
    coupling: str = "exact"
    steps: int = 250
    batch: int = 128
    recipe: str = "fast"
