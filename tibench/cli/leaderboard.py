"""`tibench leaderboard`."""

import sys
from pathlib import Path
from typing import Literal

from tibench.errors import InputError

_Format = Literal["markdown", "html", "latex"]
_SUFFIXES: dict[_Format, str] = {"markdown": ".md", "html": ".html", "latex": ".tex"}


def leaderboard(
    *sources: Path, format: _Format | None = None, out: Path | None = None, publish: Path | None = None
) -> None:
    """Merge run folders into one leaderboard. Different data or splits under one task name are refused.

    Args:
        sources: Run folders, published folders or their `rows.jsonl`.
        format: By default it follows the ending of `--out`, or else is Markdown. Only HTML holds figures.
        out: The file to write. By default, standard output.
        publish: A folder to write a front page, a page per task, `index.html`, figures and `rows.jsonl` into.
    """
    from tibench.report import output
    from tibench.results.merge import MergedBoards

    if not sources:
        raise InputError("Name at least one run folder, as in: tibench leaderboard runs/worm_neurons")
    if publish and (out or format not in (None, "markdown")):
        raise InputError("--publish writes a folder of both Markdown and HTML. Leave out --out and --format.")
    if out and out.suffix in (".jsonl", ".sqlite"):
        raise InputError(f"{out} is named like a file that holds results. Give --out a .md, .html or .tex file.")
    results = MergedBoards.merged(sources)
    if publish:
        print(f"Wrote {output.publish(results, publish)}", file=sys.stderr)
        return
    if format is None:
        by_suffix = {suffix: name for name, suffix in _SUFFIXES.items()}
        format = by_suffix.get(out.suffix.lower() if out else "", "markdown")
    content = output.render(results, format).encode()
    if out is None:
        sys.stdout.buffer.write(content)  # the same bytes in any locale
        return
    path = out / f"leaderboard{_SUFFIXES[format]}" if out.is_dir() else out
    output.write_file(path, content)
    print(f"Wrote {path}", file=sys.stderr)
