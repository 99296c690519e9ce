"""Figures of cells and paths, from the arrays that the scorer keeps of the first seed."""

import math

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from tibench.report.figures.palette import PALE, label, style_of
from tibench.report.figures.river import draw_river
from tibench.report.ranking.standings import Standings
from tibench.report.tables.wording import times
from tibench.results.records import CONTROL_PREFIX, NOISE_REFERENCE, Board
from tibench.results.store import Exhibits

#: Panels side by side, and the most held-out times or train pairs that are shown.
COLUMNS, TIMES = 6, 5
#: A panel's side and the strip for its title, in inches.
SIDE, TITLE = 1.65, 0.32
#: The share of cells at each edge that may fall outside a panel, so that a stray one cannot shrink the rest.
OUTLIERS = 0.005
#: Single trajectories beside the mean in a river plot.
SINGLE_PATHS = 3
#: Methods in a river plot when none has a Finsler counterpart.
RIVER_METHODS = 4


class _Panels:
    """Small multiples on one pair of axes, which is many times quicker to draw than axes for each."""

    def __init__(self, count: int, columns: int, exhibits: Exhibits) -> None:
        self.all_cells = np.vstack([cells for key, cells in exhibits[NOISE_REFERENCE].items() if key != "types"])
        low, high = np.quantile(self.all_cells, [OUTLIERS, 1 - OUTLIERS], axis=0)
        self._centre, self._span = (low + high) / 2, 1.25 * float((high - low).max()) or 1.0
        self._columns, self._opened = min(columns, count), 0
        width, height = self._columns * SIDE, math.ceil(count / columns) * (SIDE + TITLE)
        self.figure = Figure(figsize=(width, height))
        self.ax = self.figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(-height, 0))
        self.ax.set_axis_off()

    def open(self, name: str, subtitle: str, background: np.ndarray) -> None:
        """Start the next panel."""
        row, column = divmod(self._opened, self._columns)
        self._opened += 1
        self._middle = np.array([(column + 0.5) * SIDE, SIDE / 2 - (row + 1) * (SIDE + TITLE)])
        self.frame = Rectangle(tuple(self._middle - 0.48 * SIDE), 0.96 * SIDE, 0.96 * SIDE, fill=False, color="#E4E4E4")
        self.ax.add_artist(self.frame)
        title = f"{label(name, 24)}\n{subtitle}"
        self.ax.text(self._middle[0], self._middle[1] + SIDE / 2, title, ha="center", va="bottom", size=7.5)
        self.dots(background, PALE, 3)

    def placed(self, points: np.ndarray) -> np.ndarray:
        return self._middle + SIDE * np.clip((points - self._centre) / self._span, -1e3, 1e3)

    def dots(self, points: np.ndarray, colour: str, size: float) -> None:
        (line,) = self.ax.plot(*self.placed(points).T, "o", color=colour, markersize=size, markeredgewidth=0)
        line.set_clip_path(self.frame)


def predicted_cells(standings: Standings, exhibits: Exhibits) -> Figure:
    held_out = standings.board.held_out
    shown = _spread(len(held_out), TIMES)
    names = [name for name in exhibits if name != NOISE_REFERENCE]
    panels = _Panels(len(names) * len(shown), COLUMNS // len(shown) * len(shown), exhibits)
    for name in names:
        for index in shown:
            panels.open(name, f"time {times([held_out[index]])}", exhibits[NOISE_REFERENCE][f"cells_{index}"])
            cells = np.unique(exhibits[name][f"cells_{index}"], axis=0)
            panels.dots(cells, style_of(name).color, 2 if len(cells) > 30 else 4)
    return panels.figure


def trajectories(standings: Standings, exhibits: Exhibits) -> Figure:
    pairs = [(index, _pair_title(standings.board, index)) for index in _spread(len(standings.board.train_pairs), TIMES)]
    found = [(name, pair, arrays.get(f"paths_{index}")) for name, arrays in exhibits.items() for index, pair in pairs]
    shown = [(name, pair, paths) for name, pair, paths in found if paths is not None]
    panels = _Panels(len(shown), COLUMNS // len(pairs) * len(pairs), exhibits)
    for name, pair, paths in shown:
        panels.open(name, pair, panels.all_cells)
        lines = LineCollection(list(panels.placed(paths)), color=style_of(name).color, linewidth=0.6, zorder=3)
        panels.ax.add_collection(lines, autolim=False).set_clip_path(panels.frame)
        panels.dots(paths[:, 0], "black", 2)
    return panels.figure


def rivers(standings: Standings, exhibits: Exhibits) -> Figure:
    """A row for each method without and with the Finsler term, or failing those for the leading methods."""
    having = [name for name, arrays in exhibits.items() if "river_0" in arrays]
    names = sorted(name for name in having if name.endswith("_finsler") or f"{name}_finsler" in having)
    names = names or ([name for name in having if not name.startswith(CONTROL_PREFIX)] or having)[:RIVER_METHODS]
    types = exhibits[NOISE_REFERENCE]["types"].tolist()
    board = standings.board
    # A column is a train pair, the paths that it averages, and its title.
    columns: list[tuple[int, list[int] | slice, str]]
    if len(board.train_pairs) > 1:
        shown = _spread(len(board.train_pairs), 1 + SINGLE_PATHS)
        columns = [(index, slice(None), f"mean, {_pair_title(board, index)}") for index in shown]
    else:
        first = exhibits[names[0]]["river_0"]
        singles = [(0, [index], f"path {index + 1}") for index in _one_per_starting_type(first)]
        columns = [(0, slice(None), f"mean of {len(first)} paths"), *singles]
    figure = Figure()
    grid = figure.subplots(len(names), len(columns), squeeze=False)
    for name, row in zip(names, grid, strict=True):
        for ax, (index, paths, title) in zip(row, columns, strict=True):
            pair, mean = board.train_pairs[index], exhibits[name][f"river_{index}"][paths].astype(float).mean(0)
            draw_river(ax, np.linspace(*pair, len(mean)), mean, types)
            ax.set_title(title if name == names[0] else "", y=1)
            # A hidden axis is never laid out, which is most of what an axes costs.
            ax.xaxis.set(visible=name == names[-1])
            ax.yaxis.set(visible=ax is row[0])
            if name == names[-1]:
                ax.set_xticks(pair, [times([time]) for time in pair])
                for tick, side in zip(ax.xaxis.majorTicks, ("left", "right"), strict=False):
                    tick.label1.set(horizontalalignment=side)  # away from the neighbouring panel's
                ax.set_xlabel("time")
                ax.xaxis.set_label_coords(0.5, -0.08)
        row[0].set(yticks=[0, 1], ylabel=label(name, 20))
        row[0].yaxis.set_label_coords(-0.045 * len(columns) ** 0.5, 0.5)
    bands = dict(sorted({band.get_label(): band for ax in grid.flat for band in ax.collections}.items()))
    across = 4 if max(map(len, bands)) <= 30 else 3
    figure.legend(bands.values(), bands, title="cell type", loc="lower center", ncols=across, fontsize=8)
    below = 0.65 + 0.18 * math.ceil(len(bands) / across)
    height = max(1.3 * len(names), 1.8) + below + 0.3
    figure.set_size_inches(10, height)
    figure.subplots_adjust(0.05, below / height, 0.98, 1 - 0.3 / height, wspace=0.14, hspace=0.14)
    return figure


def _spread(count: int, most: int) -> list[int]:
    """Up to `most` of `count` indices, from the first to the last."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(int)).tolist()


def _pair_title(board: Board, index: int) -> str:
    start, end = board.train_pairs[index]
    if not board.leave_one_out:
        return f"times {times([start, end], ' to ')}"
    return f"{times([start, end], ' to ')}, without {times(time for time in board.held_out if start < time < end)}"


def _one_per_starting_type(river: np.ndarray) -> list[int]:
    """The first path from each starting type, then the first others: a rule that never looks at where they go."""
    firsts = sorted(np.unique(river[:, 0].argmax(-1), return_index=True)[1].tolist())
    return list(dict.fromkeys([*firsts, *range(len(river))]))[:SINGLE_PATHS]
