"""Conditional flow matching's interpolant (Tong et al., 2024)."""

from dataclasses import dataclass

from tibench import GeodesicMethod
from tibench.bases.forecasting import OwnForecast


@dataclass
class CFM(OwnForecast, GeodesicMethod):
    """Straight lines between cells paired by exact optimal transport."""

    name = "cfm"
    forecasts = True  # the lines run on beyond the target
