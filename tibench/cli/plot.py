"""`tibench plot`."""

from pathlib import Path


def plot(folder: Path, /, *, out: Path | None = None) -> None:
    """Draw a run folder's figures as PNG files, and print their names.

    Args:
        folder: The folder that `tibench run` wrote.
        out: The folder to draw into. By default, `figures` in the run folder.
    """
    from tibench.report.figures.gallery import FIGURE_FOLDER, gallery
    from tibench.report.output import write_figures
    from tibench.results.merge import MergedBoards

    for path in write_figures(gallery(MergedBoards.of_run(folder)), out or folder / FIGURE_FOLDER):
        print(path)
