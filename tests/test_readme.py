"""Each figure in the README's table is that of its own row in the published rankings."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
#: For each column of the README's table, the heading of its ranking on the front page, and how its column there begins.
#: The front page is tested against the rows.
RANKINGS = {
    "Between": ("Cells between two times, by energy distance", "Ratio to"),
    "Between, in W1": ("Cells between two times, by energy distance", "Ratio in W1"),
    "Next": ("Cells that come next, by energy distance", "Ratio to"),
    "Fates": ("Which cell becomes what, by descendant error (development tasks)", "Ratio to"),
}


def read(name):
    return (ROOT / name).read_text(encoding="utf-8")


def first_table(text):
    header, _, *rows = re.search(r"(^\|.*\n)+", text, re.MULTILINE)[0].splitlines()
    names, *cells = ([cell.strip(" *`") for cell in line.split("|")[1:-1]] for line in (header, *rows))
    return [dict(zip(names, row, strict=True)) for row in cells]


def published_ratios(heading, start_of_column):
    text = read("leaderboard/README.md")
    rows = first_table(text[text.index(f"## {heading}\n") :])
    column = next(name for name in rows[0] if name.startswith(start_of_column))
    return {row["Method"]: row[column] for row in rows}


def test_the_readmes_table_repeats_each_methods_own_published_ratio():
    rows = first_table(read("README.md"))
    assert list(rows[0]) == ["Method", *RANKINGS]
    for column, ranking in RANKINGS.items():
        published = published_ratios(*ranking)
        assert [row[column] for row in rows] == [published.get(row["Method"], "") for row in rows]


def test_the_readme_counts_the_evaluation_courses_that_are_published():
    published = re.findall(r"(\d+) of the \d+ evaluation courses", read("leaderboard/README.md"))
    [count] = re.findall(r"(\d+) \*evaluation\* courses", read("README.md"))
    assert published == [count, count]  # between two times, and forecasts
