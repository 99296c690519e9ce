"""CFM under the lineage-guided Finsler metric (Zweig et al., 2026)."""

from dataclasses import dataclass

from tibench import GeodesicMethod, Preset


@dataclass
class CFMFinsler(GeodesicMethod):
    """Geodesics that avoid changes of cell type that the lineage forbids.

    Attributes:
        lam: λ, the weight of the lineage penalty. At 0 the lineage is ignored, and the method is `cfm`.
        smoothing: The deviation of the noise added to the classifier's scaled inputs.
        calibrate: Fit the classifier's temperature on a fifth of each type's training cells, set aside for it.
        start: "straight", "route", or "best" for whichever reaches the lower energy.
        euclidean_ot: Couple by Euclidean distance, and learn no distance.
        coupling: The minibatch solver: "exact", or "sinkhorn" for large batches on a GPU.
        steps: Training steps.
        batch: Pairs in a step, each taken at 4 times.
        recipe: The networks and schedule of the preset "fast" or "paper".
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
