"""Leaderboards and figures as files."""

import os
from base64 import b64encode
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Literal

from tibench.errors import InputError
from tibench.report.figures.gallery import FIGURE_FOLDER, STAMP_PREFIX, Picture, gallery
from tibench.report.formats.latex import render_latex
from tibench.report.formats.markdown import BACK_LINK, FRONT_FILE, TASK_FOLDER, render_markdown, render_pages
from tibench.report.formats.page import TITLE, build_page
from tibench.report.ranking.statistics import REDRAWN_SEEDS
from tibench.results.merge import MergedBoards
from tibench.results.records import Board
from tibench.results.rows import ROWS_FILE, dump_boards

Format = Literal["markdown", "html", "latex"]

HTML_FILE = "index.html"


def publish(results: MergedBoards, folder: Path) -> Path:
    """Write the front page, a page per task, all of them as HTML, their figures and the rows that rebuild them."""
    from tibench.report.formats.webpage import render_html

    readme, html = folder / FRONT_FILE, folder / HTML_FILE
    results = replace(results, boards=[_without_spare_redraws(board) for board in results.boards])
    pictures = gallery(results, publishing=True)
    sections = build_page(results.boards, pictures, front=True)
    texts = {folder / file: text for file, text in render_pages(sections).items()}
    texts[html] = render_html(sections, {file: f"{FIGURE_FOLDER}/{file}" for file in pictures})
    for path in texts:
        sign = {readme: f"# {TITLE}", html: f"<title>{TITLE}</title>"}.get(path, BACK_LINK)
        if path.is_file() and not (_is_stamped(path, sign) if path == html else _starts_with(path, sign)):
            raise InputError(f"{path} is not a leaderboard, so it is left alone. Publish into another folder.")
    write_file(folder / ROWS_FILE, dump_boards(results.boards).encode())
    for path, text in texts.items():
        write_file(path, text.encode())
    for stale in set((folder / TASK_FOLDER).glob("*.md")) - set(texts):
        if _starts_with(stale, BACK_LINK):
            stale.unlink()
    _replace_figures(pictures, folder / FIGURE_FOLDER)
    return readme


def render(results: MergedBoards, format: Format) -> str:
    """A leaderboard as one self-contained text. Only HTML can hold the figures."""
    if format != "html":
        return (render_markdown if format == "markdown" else render_latex)(build_page(results.boards))
    from tibench.report.formats.webpage import render_html  # jinja2 would slow down every run

    figures = {file: f"data:image/png;base64,{b64encode(one.png()).decode()}" for file, one in gallery(results).items()}
    return render_html(build_page(results.boards, figures), figures)


def write_figures(pictures: Mapping[str, Picture], folder: Path) -> list[Path]:
    """Bring each figure's file up to date."""
    for file, picture in pictures.items():
        if not (picture.stamp and _is_stamped(folder / file, picture.stamp)):
            write_file(folder / file, picture.png())
    return [folder / file for file in pictures]


def write_file(path: Path, content: bytes) -> None:
    """Replace a file whole or not at all."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        if path.exists() and not path.is_file():  # such as /dev/stdout, which must not be replaced
            path.write_bytes(content)
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(content)
        partial.replace(path)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise InputError(f"{path} cannot be written: {error.strerror}. Fix that and run the command again.") from error


def _replace_figures(pictures: Mapping[str, Picture], folder: Path) -> None:
    """Write these figures, and remove any other of tibench's."""
    for stale in set(folder.glob("*.png")) - set(write_figures(pictures, folder)):
        if _is_stamped(stale, STAMP_PREFIX):
            stale.unlink()


def _starts_with(path: Path, text: str) -> bool:
    return path.is_file() and path.read_bytes().startswith(text.encode())


def _is_stamped(path: Path, stamp: str) -> bool:
    return path.is_file() and stamp.encode() in path.read_bytes()


def _without_spare_redraws(board: Board) -> Board:
    """Drop the redraws that no interval reads, which are most of the rows' size."""
    records = []
    for record in board.methods:
        read = sorted({score.seed for score in record.scores})[:REDRAWN_SEEDS]
        scores = (score if score.seed in read else replace(score, resampled=()) for score in record.scores)
        records.append(replace(record, scores=tuple(scores)))
    return replace(board, methods=tuple(records))


def write_run_report(folder: Path) -> Path:
    """Write leaderboard.md and its figures into a run folder, drawing only the figures that have changed."""
    results, path = MergedBoards.of_run(Path(folder)), Path(folder) / "leaderboard.md"
    pictures = gallery(results)
    write_file(path, render_markdown(build_page(results.boards, pictures)).encode())
    _replace_figures(pictures, path.parent / FIGURE_FOLDER)
    return path
