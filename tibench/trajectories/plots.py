"""Drawing for `Trajectories`: gene trends, and paths and cells over an embedding."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D

from tibench.errors import InputError
from tibench.report.figures.palette import COLOURS, GREY, PALE, label
from tibench.trajectories.embedding import Embedding

#: Panels in a row of gene trends.
COLUMNS = 4
#: What tells apart the genes of one panel.
_LINES: tuple[Literal["-", "--", ":", "-."], ...] = ("-", "--", ":", "-.")
_MARKERS = "os^Dv"


def new_axes(width: float, height: float, count: int = 1) -> list[Axes]:
    """`count` panels of this size in inches, in a new pyplot figure."""
    from matplotlib import pyplot

    columns = min(count, COLUMNS)
    rows = math.ceil(count / columns)
    figure = pyplot.figure(figsize=(width * columns + 1, height * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, panel + 1) for panel in range(count)]


def colour_of(name: str, types: Sequence[str]) -> str:
    """A type has the colour that it has in a river plot. Anything else is grey."""
    return COLOURS[types.index(name) % len(COLOURS)] if name in types else GREY


def draw_trends(axes: Sequence[Axes], trends: pd.DataFrame, types: Sequence[str]) -> None:
    """A line of predicted means and points of observed ones for each gene and fate: a gene per panel, or all in one."""
    genes = list(trends["gene"].unique())
    fates = list(trends["fate"].unique())
    if len(axes) not in (1, len(genes)):
        raise InputError(f"ax must be one Axes, or one for each of the {len(genes)} genes; found {len(axes)}.")
    shared = len(axes) < len(genes)
    keys = [Line2D([], [], color=colour_of(fate, types), label=label(fate)) for fate in fates]
    for index, (gene, ax) in enumerate(zip(genes, cycle(axes))):
        style = index if shared else 0
        line = _LINES[style % len(_LINES)]
        marker = _MARKERS[style % len(_MARKERS)]
        for fate, trend in trends[trends["gene"] == gene].groupby("fate", sort=False):
            colour = colour_of(fate, types)
            seen = trend.dropna(subset="observed")
            ax.plot(trend["time"], trend["predicted"], color=colour, linestyle=line, label=label(fate))
            ax.scatter(seen["time"], seen["observed"], s=22, color=colour, marker=marker, edgecolors="white", zorder=3)
        ax.set_xlabel("time")
        if shared:
            keys.append(Line2D([], [], color="black", linestyle=line, marker=marker, label=label(gene)))
        else:
            ax.set_title(label(gene))
    axes[0].set_ylabel("mean log expression")
    keys.append(Line2D([], [], color="black", linestyle="", marker="o", markersize=4, label="observed"))
    _legend(axes[min(len(axes), COLUMNS) - 1], keys, "fate" if set(fates) & set(types) else None)


def draw_paths(ax: Axes, view: Embedding, xy: np.ndarray, times: np.ndarray, born: np.ndarray) -> None:
    """Paths `xy`, shape (paths, times, 2), coloured by time from when each was `born`."""
    _backdrop(ax, view)
    path, step = np.nonzero(born[:, None] <= times[:-1])
    segments = list(np.stack([xy[path, step], xy[path, step + 1]], axis=1))
    lines = LineCollection(segments, array=times[step], norm=Normalize(times[0], times[-1]), linewidths=0.9, alpha=0.8)
    ax.add_collection(lines)
    _dots(ax, xy[np.arange(len(xy)), np.searchsorted(times, born)], color="black", zorder=3)
    ax.figure.colorbar(lines, ax=ax, label="time", shrink=0.7)


def draw_cells(ax: Axes, view: Embedding, xy: np.ndarray, cell_type: np.ndarray | None, types: Sequence[str]) -> None:
    """Cells `xy`, shape (cells, 2), coloured by type if they have one."""
    _backdrop(ax, view)
    if cell_type is None:
        _dots(ax, xy, color=COLOURS[1])
        return
    keys = [
        _dots(ax, xy[cell_type == name], color=colour_of(name, types), label=label(name))
        for name in np.unique(cell_type)
    ]
    _legend(ax, keys, markerscale=2)


def _backdrop(ax: Axes, view: Embedding) -> None:
    """The observed cells, unless the user has drawn them already."""
    if not ax.has_data():
        _dots(ax, view.xy, 6, color=PALE, rasterized=True)
        ax.set(xlabel=f"{label(view.name)}1", ylabel=f"{label(view.name)}2", xticks=[], yticks=[])


def _dots(ax: Axes, xy: np.ndarray, size: float = 8, **style: Any) -> PathCollection:
    return ax.scatter(xy[:, 0], xy[:, 1], s=size, linewidths=0, **style)


def _legend(ax: Axes, keys: Sequence, title: str | None = None, markerscale: float = 1) -> None:
    ax.legend(
        handles=keys, title=title, markerscale=markerscale, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False
    )
