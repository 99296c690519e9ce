"""LaTeX to include in a manuscript: the tables and their notes, without figures or folded detail."""

import unicodedata
from collections.abc import Iterable, Sequence

from tibench.report.tables.document import Block, Bullets, Cell, Paragraph, Section, Table, one_line

_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa mu nu xi pi rho sigma tau phi chi psi omega"
_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    # Braces stop a name from being read as the option of a preceding command, and -- from becoming a dash.
    | {character: f"{{{character}}}" for character in "[]*-`"}
    | {unicodedata.lookup(f"GREEK SMALL LETTER {name}"): f"$\\{name}$" for name in _GREEK.split()}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "±": r"$\pm$",
        "≈": r"$\approx$",
        "→": r"$\to$",
        "²": r"$^2$",
        "λ": r"$\lambda$",
        "†": r"\dag{}",
        "‡": r"\ddag{}",
        "\N{SECTION SIGN}": r"\S{}",
        "¶": r"\P{}",
    }
)


def render_latex(sections: Sequence[Section]) -> str:
    parts = [r"% Needs \usepackage{booktabs,graphicx}."]
    for section in sections:
        parts += [rf"\subsection*{{{_text(section.title)}}}", *_blocks(section.blocks)]
    return "\n\n".join(parts) + "\n"


def _text(text: str) -> str:
    return one_line(text).translate(_ESCAPES)


def _blocks(blocks: Sequence[Block]) -> Iterable[str]:
    for block in blocks:
        match block:
            case Paragraph(text):
                yield _text(text)
            case Bullets(items):
                yield "\n".join([r"\begin{itemize}", *(rf"\item {_text(item)}" for item in items), r"\end{itemize}"])
            case Table():
                yield "\n".join(_table(block))


def _table(table: Table) -> list[str]:
    title = [rf"\emph{{{_text(table.title)}}}\par\smallskip"] if table.title else []
    alignment = "".join("r" if numeric else "l" for numeric in table.numeric)
    return [
        r"\begin{center}",
        *title,
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        " & ".join(map(_text, table.header)) + r" \\",
        r"\midrule",
        *(" & ".join(map(_cell, row)) + r" \\" for row in table.rows),
        r"\bottomrule",
        r"\end{tabular}}",
        r"\end{center}",
    ]


def _cell(cell: Cell) -> str:
    return rf"\textbf{{{_text(cell.text)}}}" if cell.strong else _text(cell.text)
