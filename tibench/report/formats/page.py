"""What a leaderboard says, and in which order. It depends on the boards and the figures' names alone."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace

from tibench.report.figures.gallery import CAPTIONS, OVERVIEW_CAPTION, OVERVIEW_FILE, caption, figure_file
from tibench.report.ranking.pools import SYNTHETIC, dataset, main_boards, method_names, pools, protocol
from tibench.report.ranking.standings import Standings, in_full, prior_series
from tibench.report.tables import board_tables, cautions, comparisons, overview
from tibench.report.tables.advice import advice
from tibench.report.tables.document import FRONT, Block, Bullets, Details, Image, Paragraph, Section, filled
from tibench.report.tables.quoted import beside_published
from tibench.report.tables.wording import METRIC_TITLES, OBJECTIVE_NAMES, counted, departures, setting_title, times
from tibench.results.records import Board, Setting

TITLE = "Trajectory inference leaderboard"

_READING_MEANS = (
    "A ratio is a method's error over the reference method's, so lower is better. It, the time of one fit and the "
    "variance ratio (predicted over true variance, ideally 1) are geometric means in which a data set counts once.",
    "Intervals cover the noise of seeds and test cells on these tasks, and not how another data set might differ.",
    'Controls are naive predictions. "Beats controls" counts the tasks on which a method is ahead of all of them by '
    "more than the noise.",
)
_READING_BRACKETS = (
    "Figures in brackets cover fewer tasks, so they are not ranked and cannot be compared with another row's. The "
    "note gives the leader's ratio on the same tasks."
)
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


def build_page(boards: Iterable[Board], figures: Collection[str] = (), front: bool = False) -> list[Section]:
    """The sections of a leaderboard: its front page, each task's page, and how to read those.

    Args:
        figures: A figure whose file is not among these is left out.
        front: Give even a single task a front page.
    """
    standings = [Standings.of(board) for board in boards]
    full, series = in_full(standings), prior_series(standings)
    tasks = sorted({one.board.setting.task for one in standings})
    sections = list(_front(full, series, figures)) if front or len(tasks) > 1 else []
    for task in tasks:
        own, said = [one for one in full if one.board.setting.task == task], set[str]()
        for one in own:
            rivals = method_names(other for other in full if protocol(other) == protocol(one))
            sections.append(_board(one, rivals, said, figures))
        if blocks := filled(beside_published(own)):
            sections.append(Section(f"{task} beside published figures", blocks, task))
        sections += [_corruption(one, figures) for one in series if one[0].board.setting.task == task]
    return [*sections, Section("How to read the tables", [Bullets(_READING)], None)]


def _front(
    boards: Sequence[Standings], series: Sequence[Sequence[Standings]], figures: Collection[str]
) -> Iterator[Section]:
    pooled = pools(boards)
    if pooled:
        image = [Image(OVERVIEW_FILE, OVERVIEW_CAPTION)] if OVERVIEW_FILE in figures else []
        yield Section("Which method to use", [Bullets(advice(pooled)), *image], FRONT)
    for pool in pooled:
        kind = {one.board.setting.task for one in boards if (dataset(one.board) == SYNTHETIC) == pool.synthetic}
        title = f"{'Synthetic' if pool.synthetic else 'Real'} tasks, by {OBJECTIVE_NAMES[pool.objective]}"
        unusual = ", ".join(departures(protocol(main_boards(boards)[0])))
        blocks: list[Block] = [Paragraph(overview.scope(pool, sorted(kind))), overview.across_tasks(pool)]
        yield Section(f"{title} ({unusual})" if unusual else title, blocks, FRONT)
    yield Section("Tasks", [overview.tasks(boards, {one[0].board.setting.task for one in series})], FRONT)
    if pooled:
        brackets = [_READING_BRACKETS] if any(one.entries for pool in pooled for one in pool.partial) else []
        yield Section("How to read the means", [Bullets([*_READING_MEANS, *brackets])], FRONT)


def _board(standings: Standings, rivals: Sequence[str], said: set[str], figures: Collection[str]) -> Section:
    """`said` gathers the remarks on a task, so that its page makes each once."""
    board = standings.board
    untyped = [] if board.typed else [board_tables.UNTYPED]
    of_task = [*(f"Warning: {warning}" for warning in board.warnings), *untyped, *board.notes, *_redraws(standings)]
    remarks = [
        *(f"Warning: {one}" for one in cautions.of_board(standings)),
        *(one for one in of_task if one not in said),
    ]
    said.update(of_task)
    blocks: list[Block] = [
        Paragraph(_description(standings)),
        board_tables.ranking(standings),
        board_tables.controls(standings),
        cautions.legend(cautions.marks(standings, entry) for entry in standings.entries),
        board_tables.unranked(standings, expected=rivals),
        Bullets(remarks),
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
        cautions.legend(cell.text for row in table.rows for cell in row[1:]),
        *(board_tables.unranked(one, f"Not ranked under prior {one.board.setting.prior}") for one in corrupted),
        *_images(first, figures, ["corruption"]),
        Details("Command, hardware and versions", board_tables.provenance(records) if records else []),
    ]
    title = setting_title(replace(first, prior="true"))
    return Section(f"{title} under a wrong lineage", filled(blocks), first.task)


def _description(standings: Standings) -> str:
    board, (trials, seeds) = standings.board, cautions.effort([standings])
    setting, held_out = board.setting, times(board.held_out)
    lineage = "no" if board.lineage is None else setting.prior
    pairs = "; ".join(times(pair, " and ") for pair in board.train_pairs)
    trained = "all times but one" if board.leave_one_out else f"times {pairs}"
    folds = "Each of those is left out in turn: a seed's score is its mean over the folds, and its fit time their sum. "
    return (
        f"Trained on {trained} in {counted(board.features, 'feature')}, tuned on "
        f"{counted(board.validation_cells, 'cell')} and tested on {sum(board.test_cells):,} at {held_out}. "
        f"{folds if board.leave_one_out else ''}Tuned and ranked by {OBJECTIVE_NAMES[setting.objective]}"
        + (f", with up to {counted(trials, 'trial')} and {counted(seeds, 'seed')}" if standings.ranked else "")
        + f". Preset {setting.preset}, {setting.validation} validation, {lineage} lineage."
    )


def _redraws(standings: Standings) -> list[str]:
    """Which noise of the test sample the intervals cover."""
    if not standings.entries:
        return []
    by_time = standings.entries[0].by_time
    by_cell = [time for time in standings.board.held_out if not by_time[standings.objective, time].samples]
    if not by_cell:
        return ["Intervals redraw whole test samples."]
    where = "" if len(by_cell) == len(standings.board.held_out) else f" at {times(by_cell)}"
    return [f"Too few samples to redraw{where}: intervals redraw single cells, and omit variation between samples."]


def _images(setting: Setting, figures: Collection[str], kinds: Iterable[str]) -> list[Image]:
    return [Image(file, caption(setting, kind)) for kind in kinds if (file := figure_file(setting, kind)) in figures]
