"""Metric flow matching's interpolant (Kapusniak et al., 2024)."""

from dataclasses import dataclass

from tibench import GeodesicMethod, Preset


@dataclass
class MFM(GeodesicMethod):
    """Geodesics that keep close to the training cells.

    Attributes:
        clusters: The number of radial kernels in the data metric G = (h + ε)^(−1/2).
        kappa: A factor on their width.
        eps: ε, which caps G where there are no cells.
        euclidean_ot: Couple by Euclidean distance, and learn no distance.
        coupling: The minibatch solver: "exact", or "sinkhorn" for large batches on a GPU.
        steps: Training steps.
        batch: Pairs in a step, each taken at 4 times.
        recipe: The networks and schedule of the preset "fast" or "paper".
    """

    name = "mfm"
    search_space = {
        "clusters": [1, 10, 30, 100, 300],
        "kappa": [0.4, 0.7, 1.0, 1.5, 2.5],
        "eps": [0.01, 0.05, 0.1, 0.2, 0.5],
        "euclidean_ot": [False, True],
    }
    natural_limits = {"eps": (0.0, 1.0)}
    always_try = (
        {},
        {"kappa": 0.4, "eps": 0.5, "euclidean_ot": True},
        {"clusters": 10, "kappa": 1.5, "eps": 0.5, "euclidean_ot": True},
        {"clusters": 10, "kappa": 1.5, "eps": 0.2},
        {"clusters": 300, "kappa": 0.4, "eps": 0.01},
        {"clusters": 300, "kappa": 0.4, "eps": 0.05, "euclidean_ot": True},
        {"clusters": 10, "kappa": 1.5, "eps": 0.5},
        {"clusters": 1},
    )
    presets = {
        "paper": Preset(
            {"recipe": "paper", "steps": 3000, "batch": 512},
            {"clusters": [100, 150, 200], "kappa": [1.0, 1.5], "eps": [0.05, 0.1, 0.2], "euclidean_ot": [False, True]},
            always_try=({},),
        )
    }

    clusters: int = 100
    kappa: float = 1.0
    eps: float = 0.1
    euclidean_ot: bool = False
    coupling: str = "exact"
    steps: int = 250
    batch: int = 128
    recipe: str = "fast"
