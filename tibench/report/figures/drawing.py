"""From a kind of figure to a PNG that is the same on every call."""

import io
import warnings
from collections.abc import Callable
from typing import Any

from matplotlib import style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from tibench.report.figures import cell_figures, lineage_figure, score_figures

_FIGURES: dict[str, Callable[..., Figure]] = {
    "time": lambda standings, _: score_figures.score_against_time(standings),
    "cost": lambda standings, _: score_figures.score_against_fit_time(standings),
    "cells": cell_figures.predicted_cells,
    "paths": cell_figures.trajectories,
    "river": cell_figures.rivers,
    "lineage": lambda standings, _: lineage_figure.lineage_graph(standings.board),
    "corruption": score_figures.score_against_corruption,
}

_STYLE = {
    "figure.dpi": 110,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


def draw_png(kind: str, stamp: str, *arguments: Any) -> bytes:
    """Draw one figure, whatever the user's own matplotlib settings are, and write `stamp` into it."""
    png = io.BytesIO()
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # it is drawn as a box; the tables have the name
        FigureCanvasAgg(_FIGURES[kind](*arguments)).print_png(png, metadata={"Source": stamp})
    return png.getvalue()
