"""Which figures a set of results has, and their files. matplotlib is imported only when one is drawn."""

import re
from collections.abc import Callable, Iterator
from dataclasses import asdict, astuple, dataclass, replace
from functools import partial
from pathlib import Path

from tibench import __version__
from tibench.digest import digest
from tibench.report.ranking.pools import pools
from tibench.report.ranking.standings import Standings, in_full, prior_series
from tibench.report.tables.wording import METRIC_TITLES
from tibench.results.merge import MergedBoards
from tibench.results.records import NOISE_REFERENCE, Setting
from tibench.results.store import Exhibits, read_exhibit

FIGURE_FOLDER = "figures"
#: Starts the stamp in each PNG, by which tibench tells its own figures from any other file.
STAMP_PREFIX = "tibench figure "

CAPTIONS = {
    "time": "{} against time. Bars are 95% intervals, and controls are grey.",
    "cost": "Accuracy against fit time. Bars are 95% intervals, and the lower left is best.",
    "cells": "Predicted cells over the test cells in grey. First seed; more than two features are shown by their "
    "first two principal components.",
    "paths": "Sampled trajectories over all cells in grey. First seed; every method starts from the same cells, "
    "marked by dots.",
    "river": "Type probability along trajectories, by the scorer's classifier. First seed; each column starts "
    "from the same cells.",
    "lineage": "The lineage. Each arrow leads from a type to one that it may become.",
    "corruption": "{} against corruption of the lineage. Bars are 95% intervals.",
}

OVERVIEW_FILE = "overview.png"
OVERVIEW_CAPTION = (
    "Accuracy against the time of one fit. Bars are 95% intervals, and the lower left is best. Only the methods that "
    "have every task are drawn."
)

_OF_CELLS = ("cells", "paths", "river")


@dataclass(frozen=True)
class Picture:
    """A figure that can be had as PNG bytes.

    Attributes:
        stamp: Text that is in the PNG, and changes with what it shows. Empty for a copy of a published file.
    """

    png: Callable[[], bytes]
    stamp: str = ""


def caption(setting: Setting, kind: str) -> str:
    return CAPTIONS[kind].format(METRIC_TITLES[setting.objective])


def figure_file(setting: Setting, kind: str) -> str:
    return f"{file_stem(setting)}-{kind}.png"


def file_stem(setting: Setting) -> str:
    """A file name that is safe on any file system, and different for different settings."""
    default = astuple(Setting(setting.task))
    parts = [setting.task, *(part for part, usual in zip(astuple(setting), default, strict=True) if part != usual)]
    stem = re.sub(r"[^a-z0-9_]+", "-", "-".join(parts).lower()).strip("-")[:60]
    is_plain = re.fullmatch(r"[a-z0-9_]{1,30}", setting.task) and setting.prior == "true"
    # The default objective is left out, so that a figure keeps the name under which any release published it.
    fields = {key: value for key, value in asdict(setting).items() if (key, value) != ("objective", "w1")}
    return stem if is_plain else f"{stem or 'task'}-{digest(fields)[:8]}"


def gallery(results: MergedBoards, publishing: bool = False) -> dict[str, Picture]:
    """Every figure of `results` by file name. Published results always have a front page.

    A rows file holds no cells, so where a ranked method comes from one, the figures of cells are those beside it.
    """
    boards = [Standings.of(board) for board in results.boards]
    full, pictures, contents, drawn = in_full(boards), {}, [], set[Setting]()
    for standings in full:
        setting, exhibits = standings.board.setting, _exhibits(results, standings)
        scores, cells = digest(repr(standings.board)), digest(exhibits)
        # A lineage is drawn once for a task. The largest figures are published under one objective only.
        spare = {"lineage"} if any(setting.task == other.task for other in drawn) else set()
        spare |= {"paths", "river"} if publishing and replace(setting, objective="w1") in drawn else set()
        for kind in _kinds(standings, exhibits):
            if kind not in spare:
                content = scores + cells if kind in _OF_CELLS else scores
                pictures[figure_file(setting, kind)] = _picture(kind, content, standings, exhibits)
        for file in (figure_file(setting, kind) for kind in _OF_CELLS if kind not in spare):
            for published in (path.parent / FIGURE_FOLDER / file for path in results.rows_files):
                if published.is_file() and not (file in pictures and standings.by_name.keys() <= exhibits.keys()):
                    pictures[file] = Picture(published.read_bytes)
        contents.append(scores)
        drawn.add(setting)
    if publishing or len({board.setting.task for board in results.boards}) > 1:
        pooled = [pool for pool in pools(full) if any(one.fit_seconds for one in pool.complete)]
        if shown := [pool for pool in pooled if not pool.synthetic] or pooled:
            pictures[OVERVIEW_FILE] = _picture("overview", digest(contents), shown)
    for series in prior_series(boards):
        content = digest([repr(standings.board) for standings in series])
        if any(standings.ranked for standings in series[1:]):
            pictures[figure_file(series[0].board.setting, "corruption")] = _picture("corruption", content, series)
    return pictures


def _exhibits(results: MergedBoards, standings: Standings) -> Exhibits:
    setting, exhibits = standings.board.setting, {}
    for name in dict.fromkeys([*(entry.name for entry in standings.entries), NOISE_REFERENCE]):
        origin: Path | None = results.origins.get((setting, name))
        if origin and origin.is_dir() and (arrays := read_exhibit(origin, setting, name)):
            exhibits[name] = arrays
    return exhibits


def _kinds(standings: Standings, exhibits: Exhibits) -> Iterator[str]:
    if standings.entries:
        yield "time"
    if standings.estimates("fit_seconds"):
        yield "cost"
    if NOISE_REFERENCE in exhibits and len(exhibits) > 1:
        yield "cells"
        for kind in ("paths", "river"):
            if any(f"{kind}_0" in arrays for arrays in exhibits.values()):
                yield kind
    if standings.board.lineage and standings.board.typed:
        yield "lineage"


def _picture(kind: str, content: str, *arguments: object) -> Picture:
    stamp = STAMP_PREFIX + digest(__version__, kind, content)
    return Picture(partial(_draw, kind, stamp, *arguments), stamp)


def _draw(kind: str, stamp: str, *arguments: object) -> bytes:
    from tibench.report.figures.drawing import draw_png

    return draw_png(kind, stamp, *arguments)
