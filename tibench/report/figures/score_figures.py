"""Figures of scores. They need no cells, so a rows file is enough to draw them."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator, StrMethodFormatter

from tibench.report.figures.palette import GREY, label, style_of
from tibench.report.ranking.pools import QUICKEST, Pool
from tibench.report.ranking.standings import Standings, series_methods
from tibench.report.ranking.statistics import Estimate, Ratio
from tibench.report.tables.wording import METRIC_TITLES, OBJECTIVE_NAMES, counted, setting_title, times
from tibench.results.records import Setting

#: The share of the gap between two positions over which methods are spread, so that their bars do not overlap.
DODGE = 0.3


def score_against_time(standings: Standings) -> Figure:
    held_out = np.array(standings.board.held_out)
    figure, ax = _canvas(standings.board.setting, "held-out time", len(standings.entries))
    gap = np.diff(held_out).min() if len(held_out) > 1 else 1.0
    for entry, offset in zip(standings.entries, _offsets(len(standings.entries)), strict=True):
        scores = [entry.by_time[standings.objective, time] for time in held_out]
        _series(ax, held_out + gap * offset, scores, entry.name)
    ax.set_xticks(held_out, [times([time]) for time in held_out])
    return _with_legend(figure)


def score_against_fit_time(standings: Standings) -> Figure:
    figure, ax = _canvas(standings.board.setting, "fit time (s)", len(standings.ranked))
    scores, seconds = standings.estimates(standings.objective), standings.estimates("fit_seconds")
    x = {name: max(estimate.mean, QUICKEST) for name, estimate in seconds.items()}
    for name in x:
        _series(ax, [x[name]], [scores[name]], name, linestyle="")
    for control in standings.baselines[:1]:
        ax.axhline(control.score.mean, color=GREY, linestyle="--", linewidth=1, label=label(control.name))
    _time_axis(ax, list(x.values()))
    return _with_legend(figure)


def ratio_against_fit_time(pools: Sequence[Pool]) -> Figure:
    """A panel for each pool, one above the other so that a phone can show them."""
    figure = Figure(figsize=(5.5, 0.8 + 2.7 * len(pools)), layout="constrained")
    axes, seconds = figure.subplots(len(pools), squeeze=False)[:, 0], []
    for ax, pool in zip(axes, pools, strict=True):
        for one in pool.complete:
            if one.fit_seconds:
                seconds.append(one.fit_seconds)
                _series(ax, [one.fit_seconds], [pool.ratio(one)], one.name, linestyle="", markersize=8)
        if len(pool.control.entries) == len(pool.boards):
            ax.axhline(pool.ratio(pool.control).mean, color=GREY, linestyle="--", linewidth=1, label=pool.control.name)
        tasks = counted(len(pool.boards), "synthetic task" if pool.synthetic else "real task")
        ax.set_title(f"{tasks}, by {OBJECTIVE_NAMES[pool.objective]}")
        ax.set(xlabel="time of one fit (s)", ylabel=f"ratio to {label(pool.reference.name, 20)}")
        ax.grid(axis="y", color="#EEEEEE")
    for ax in axes:
        _time_axis(ax, seconds)
    lines = {str(line.get_label()): line for ax in axes for line in ax.lines}
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=3)
    return figure


def score_against_corruption(series: Sequence[Standings]) -> Figure:
    names = series_methods(series)
    figure, ax = _canvas(replace(series[0].board.setting, prior="true"), "prior", len(names))
    for name, offset in zip(names, _offsets(len(names)), strict=True):
        found = {x: one.by_name[name].score for x, one in enumerate(series) if name in one.by_name}
        if found:
            _series(ax, np.array(list(found)) + offset, list(found.values()), name, linestyle="")
    ax.set_xticks(range(len(series)), [label(standings.board.setting.prior) for standings in series])
    return _with_legend(figure)


def _canvas(setting: Setting, xlabel: str, legend_rows: int) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(7.5, max(3.8, 0.22 * legend_rows + 0.5)))
    ax = figure.add_subplot(
        title=label(setting_title(setting), 70), xlabel=xlabel, ylabel=METRIC_TITLES[setting.objective]
    )
    ax.grid(axis="y", color="#EEEEEE")
    return figure, ax


def _time_axis(ax: Axes, seconds: Sequence[float]) -> None:
    ax.set(xscale="log", xlim=(min(seconds) / 2, max(seconds) * 2))
    ax.xaxis.set(major_locator=LogLocator(subs=(1, 3)), minor_locator=NullLocator())
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))


def _offsets(count: int) -> np.ndarray:
    return DODGE * ((np.arange(count) + 0.5) / count - 0.5)


def _series(ax: Axes, x: Any, estimates: Sequence[Estimate | Ratio], name: str, **style: Any) -> None:
    means = [estimate.mean for estimate in estimates]
    lows, highs = zip(*(estimate.interval or (estimate.mean,) * 2 for estimate in estimates), strict=True)
    ax.vlines(x, lows, highs, color=style_of(name).color, linewidth=1)
    ax.plot(x, means, label=label(name, 30), linewidth=1.2, **(asdict(style_of(name)) | style))


def _with_legend(figure: Figure) -> Figure:
    """Margins are set by hand, since a layout engine would draw the figure twice."""
    legend = figure.legend(loc="upper right")
    width, height = figure.get_size_inches()
    right = 1 - (legend.get_window_extent().width / figure.dpi + 0.2) / width
    figure.subplots_adjust(0.85 / width, 0.5 / height, right, 1 - 0.3 / height)
    return figure
