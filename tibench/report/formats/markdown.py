"""GitHub-flavoured Markdown."""

import html
import re
from collections.abc import Iterable, Sequence

from tibench.report.figures.gallery import FIGURE_FOLDER
from tibench.report.formats.page import TITLE
from tibench.report.tables.document import (
    Block,
    Bullets,
    Cell,
    Commands,
    Details,
    Image,
    Paragraph,
    Section,
    Table,
    filled,
    one_line,
)

_MARKUP = re.compile(
    r"""
    [\\`*\[\]|~$#@]                         # emphasis, links, cells, mathematics, headings, mentions
    | (?<![^\W_])_ | _(?![^\W_])            # an underscore is plain only inside a word
    | :(?=//|\w+:) | (?<=www)\.             # automatic links and emoji
    | ^[-+](?![\d.])                        # lists and rules
    """,
    re.VERBOSE,
)
_NUMBERED_ITEM = re.compile(r"^(\d+)([.)] )")


def render_markdown(sections: Sequence[Section]) -> str:
    parts = [f"# {TITLE}"]
    for section in sections:
        parts += [f"## {_text(section.title)}", *_blocks(section.blocks)]
    return "\n\n".join(parts) + "\n"


def _text(text: str) -> str:
    escaped = _MARKUP.sub(r"\\\g<0>", one_line(text))
    return html.escape(_NUMBERED_ITEM.sub(r"\1\\\2", escaped), quote=False)


def _blocks(blocks: Sequence[Block]) -> Iterable[str]:
    for block in filled(blocks):
        match block:
            case Paragraph(text):
                yield _text(text)
            case Bullets(items):
                yield "\n".join(f"- {_text(item)}" for item in items)
            case Commands(lines):
                code = "\n".join(map(one_line, lines))
                fence = "`" * (1 + max(2, *map(len, re.findall("`*", code))))
                yield f"{fence}sh\n{code}\n{fence}"
            case Image(file, caption):
                yield f"![{_text(caption.partition('.')[0])}]({FIGURE_FOLDER}/{file})\n\n{_text(caption)}"
            case Details(title, inner):
                yield from (f"<details>\n<summary>{html.escape(title)}</summary>", *_blocks(inner), "</details>")
            case Table():
                yield from [f"*{_text(block.title)}*"] if block.title else []
                yield _table(block)


def _table(table: Table) -> str:
    rule = ["---:" if numeric else ":---" for numeric in table.numeric]
    lines = [map(_text, table.header), rule, *(map(_cell, row) for row in table.rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _cell(cell: Cell) -> str:
    return f"**{_text(cell.text)}**" if cell.strong else _text(cell.text)
