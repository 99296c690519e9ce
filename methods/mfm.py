"""Metric flow matching's interpolant (Kapusniak et al., 2024)."""

from dataclasses import dataclass

from tibench import GeodesicMethod, Preset


@dataclass
class MFM(GeodesicMethod):
    """Geodesics that keep close to the training cells.

    docs/methods.md lists the hyperparameters, which are those of `Settings`.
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
