"""`cfm` on a clock that may start slowly or fast. It shows what `geodesic_spline` owes to its pace alone."""

from dataclasses import dataclass

from tibench import Preset
from tibench.bases.spline import SplineMethod


@dataclass
class CFMPaced(SplineMethod):
    """Straight lines between cells paired by exact optimal transport, travelled at a tuned pace.

    Attributes:
        pace: Above 0 the course starts slowly and speeds up. Below 0 it starts fast. At 0 the method is `cfm`.
    """

    name = "cfm_paced"
    search_space = {"pace": [-0.6, -0.3, 0.0, 0.3, 0.6]}
    always_try = ({}, {"pace": 0.3}, {"pace": -0.3})
    questions = {"fates": Preset(search_space={}, always_try=())}  # a pace does not change where a line ends

    pace: float = 0.0
