"""A leaderboard's content, free of any format. Every string in it is plain text, which each renderer escapes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

#: The pages that belong to no task. No task's name starts with a line break.
FRONT = "\nOverview"
MEANS = "\nFurther means"


@dataclass(frozen=True)
class Cell:
    """`value` is the number that sorts the cell, if it shows one. `link` is a task, to whose page it leads."""

    text: str
    value: float | None = None
    strong: bool = False
    link: str = ""


@dataclass(frozen=True)
class Table:
    """`metric` is set if the table shows one metric alone, so that the HTML page can switch among them."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    metric: str = ""

    @classmethod
    def of(cls, title: str, rows: Sequence[dict[str, Cell]], metric: str = "") -> Table:
        """Build from rows keyed by heading, leaving out the columns that are empty throughout."""
        headings = rows[0] if rows else ()
        header = [heading for heading in headings if any(row[heading].text for row in rows)]
        return cls(title, header, [[row[heading] for heading in header] for row in rows], metric)

    @property
    def numeric(self) -> list[bool]:
        """Which columns hold numbers, and so align to the right."""
        return [any(cell.value is not None for cell in column) for column in zip(*self.rows, strict=True)]


@dataclass(frozen=True)
class Paragraph:
    """`link` is a page, to which the whole text leads."""

    text: str
    link: str = ""


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Commands:
    lines: Sequence[str]


@dataclass(frozen=True)
class Image:
    file: str
    caption: str


@dataclass(frozen=True)
class Details:
    """Detail that stays closed until the reader opens it."""

    title: str
    blocks: Sequence[Block]


Block = Table | Paragraph | Bullets | Commands | Image | Details


@dataclass(frozen=True)
class Section:
    """It stands on each of its `pages`: `FRONT`, `MEANS` or the names of tasks."""

    title: str
    blocks: Sequence[Block]
    pages: Sequence[str]


def filled(blocks: Sequence[Block]) -> list[Block]:
    """The blocks that have something to show."""

    def is_filled(block: Block) -> bool:
        match block:
            case Table(rows=content) | Paragraph(content) | Bullets(content) | Commands(content):
                return len(content) > 0
            case Details(blocks=inner):
                return bool(filled(inner))
        return True

    return list(filter(is_filled, blocks))


def pages_of(sections: Sequence[Section]) -> list[str]:
    """Every page, in the order in which it begins."""
    return list(dict.fromkeys(page for section in sections for page in section.pages))


def one_line(text: str) -> str:
    """Replace line breaks and control characters, which no table cell can hold, by spaces."""
    return " ".join("".join(character if character.isprintable() else " " for character in text).split())
