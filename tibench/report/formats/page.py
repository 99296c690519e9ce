"""What a leaderboard says, and in which order. It depends on the boards and the figures' names alone."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from tibench.report.figures.gallery import CAPTIONS, caption, figure_file
from tibench.report.ranking.standings import Standings, in_full, prior_series
from tibench.report.tables import board_tables, cautions, comparisons
from tibench.report.tables.document import Block, Bullets, Details, Image, Paragraph, Section, Table, filled
from tibench.report.tables.wording import METRIC_TITLES, OBJECTIVE_NAMES, counted, setting_title, times
from tibench.results.records import Board, Setting

TITLE = "Trajectory inference leaderboard"

_READING = (
    "W1 is the exact optimal-transport cost between predicted and held-out test cells, averaged over the held-out "
    "times, as mean ± standard deviation over seeds. Lower is better in every metric, and the best mean is in bold.",
    "The 95% interval covers the noise of seeds and of the test sample. Two methods are tied if their paired "
    "difference is within that noise. Neither covers the choice of validation sample or of training cells.",
    "Controls are naive predictions that a method should beat. control_sampling_noise is one half of the test "
    "cells scored against the other half.",
    "Energy and MMD² are unbiased kernel distances, which expose a collapse that W1 rewards. Composition is the "
    "share of cells of the wrong type, and lineage violation the share of paths that break the true lineage; both "
    "use the scorer's own classifier. The variance ratio is predicted over true variance, ideally 1.",
)


def build_page(boards: Iterable[Board], figures: Collection[str] = ()) -> list[Section]:
    """The sections of a leaderboard. Figures whose files are not in `figures` are left out."""
    standings = [Standings.of(board) for board in boards]
    full = in_full(standings)
    sections = [
        *_overviews(full),
        *(_board(one, figures) for one in full),
        *(_corruption(series, figures) for series in prior_series(standings)),
        Section("How to read the tables", [Bullets(_READING)]),
    ]
    if any(one.board.setting.task in comparisons.PAPER_TASKS for one in standings):
        caution = (
            "These figures are quoted from the paper that introduced the Finsler methods. They come from its own code "
            "and draws of the data, and nothing above is ranked against them. Moslin's figure for mouse_blood has the "
            "same digits as for zebrafish_cns there."
        )
        sections.append(Section("Published figures, not measured here", [Paragraph(caution), comparisons.published()]))
    return sections


def _overviews(boards: Sequence[Standings]) -> Iterable[Section]:
    groups: dict[Setting, list[Standings]] = defaultdict(list)
    for standings in boards:
        setting = standings.board.setting
        if standings.ranked:
            groups[replace(setting, task="All tasks")].append(standings)
    for setting, group in groups.items():
        if len(group) > 1:
            metrics = dict.fromkeys([setting.objective, *METRIC_TITLES])
            w1, *others = (comparisons.across_tasks(group, metric) for metric in metrics)
            note = "Mean ± deviation over seeds; lower is better. The mean rank is among methods ranked on every task."
            blocks: list[Block] = [Paragraph(note), w1, _legend(w1, *others), Details("The other metrics", others)]
            yield Section(setting_title(setting), filled(blocks))


def _board(standings: Standings, figures: Collection[str]) -> Section:
    board = standings.board
    blocks: list[Block] = [
        Paragraph(_description(board)),
        board_tables.ranking(standings),
        board_tables.controls(standings),
        cautions.legend(cautions.marks(standings, entry) for entry in standings.entries),
        board_tables.unranked(standings),
        Bullets([*(f"Warning: {warning}" for warning in _warnings(standings)), *_notes(board), *_redraws(standings)]),
        Details("Each metric, by held-out time", [board_tables.by_time(standings, metric) for metric in METRIC_TITLES]),
        Details("Hyperparameters and notes", [board_tables.tuning(standings)]),
        Details("Figures", _images(board.setting, figures, [kind for kind in CAPTIONS if kind != "corruption"])),
        Details("Command, hardware and versions", board_tables.provenance(board.methods) if board.methods else []),
    ]
    return Section(setting_title(board.setting), filled(blocks), board.setting.task)


def _corruption(series: Sequence[Standings], figures: Collection[str]) -> Section:
    first = series[0].board.setting
    table = comparisons.across_priors(series)
    corrupted = [standings for standings in series if standings.board.setting.prior != "true"]
    records = [record for standings in corrupted for record in standings.board.methods]
    blocks: list[Block] = [
        Paragraph("Methods are tuned and fitted under each corrupted lineage. At λ = 0 the lineage is ignored."),
        table,
        _legend(table),
        *(board_tables.unranked(one, f"Not ranked under prior {one.board.setting.prior}") for one in corrupted),
        *_images(first, figures, ["corruption"]),
        Details("Command, hardware and versions", board_tables.provenance(records) if records else []),
    ]
    title = setting_title(replace(first, prior="true"))
    return Section(f"{title} under a wrong lineage", filled(blocks), first.task)


def _description(board: Board) -> str:
    setting, held_out = board.setting, times(board.held_out)
    lineage = "no" if board.lineage is None else setting.prior
    pairs = "; ".join(times(pair, " and ") for pair in board.train_pairs)
    trained = "all times but one" if board.leave_one_out else f"times {pairs}"
    folds = "Each of those is left out in turn: a seed's score is its mean over the folds, and its fit time their sum. "
    return (
        f"Trained on {trained} in {counted(board.features, 'feature')}, tuned on "
        f"{counted(board.validation_cells, 'cell')} and tested on {sum(board.test_cells):,} at {held_out}. "
        f"{folds if board.leave_one_out else ''}Tuned and ranked by {OBJECTIVE_NAMES[setting.objective]}. "
        f"Preset {setting.preset}, {setting.validation} validation, {lineage} lineage."
    )


def _warnings(standings: Standings) -> list[str]:
    return [*cautions.of_board(standings), *standings.board.warnings]


def _notes(board: Board) -> list[str]:
    return [*([] if board.typed else [board_tables.UNTYPED]), *board.notes]


def _redraws(standings: Standings) -> list[str]:
    """Which noise of the test sample the intervals cover."""
    if not standings.entries:
        return []
    by_time = standings.entries[0].by_time
    by_cell = [time for time in standings.board.held_out if not by_time["w1", time].samples]
    if not by_cell:
        return ["Intervals redraw whole test samples."]
    where = "" if len(by_cell) == len(standings.board.held_out) else f" at {times(by_cell)}"
    return [f"Too few samples to redraw{where}: intervals redraw single cells, and omit variation between samples."]


def _legend(*tables: Table) -> Paragraph:
    return cautions.legend(cell.text for table in tables for row in table.rows for cell in row[1:])


def _images(setting: Setting, figures: Collection[str], kinds: Iterable[str]) -> list[Image]:
    return [Image(file, caption(setting, kind)) for kind in kinds if (file := figure_file(setting, kind)) in figures]
