"""Each figure in the README's table is that of its own row in the published rankings."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
DEVELOPMENT = "tasks/development-tasks.md"
#: For each column of the README's table, the page and the heading of its ranking. Those are tested against the rows.
RANKINGS = {
    "Between, evaluation": ("README.md", "Cells between two times, by energy distance"),
    "Between": (DEVELOPMENT, "Cells between two times, by energy distance (development tasks)"),
    "Between, by W1": (DEVELOPMENT, "Cells between two times, by W1 (development tasks)"),
    "Next": (DEVELOPMENT, "Cells that come next, by energy distance (development tasks)"),
    "Fates": ("README.md", "Which cell becomes what, by descendant error (development tasks)"),
}


def first_table(text):
    header, _, *rows = re.search(r"(^\|.*\n)+", text, re.MULTILINE)[0].splitlines()
    names, *cells = ([cell.strip(" *`") for cell in line.split("|")[1:-1]] for line in (header, *rows))
    return [dict(zip(names, row, strict=True)) for row in cells]


def published_ratios(page, heading):
    text = (ROOT / "leaderboard" / page).read_text(encoding="utf-8")
    rows = first_table(text[text.index(f"## {heading}\n") :])
    column = next(name for name in rows[0] if name.startswith("Ratio to"))
    return {row["Method"]: row[column] for row in rows}


def test_the_readmes_table_repeats_each_methods_own_published_ratio():
    rows = first_table((ROOT / "README.md").read_text(encoding="utf-8"))
    assert list(rows[0]) == ["Method", *RANKINGS]
    for column, ranking in RANKINGS.items():
        published = published_ratios(*ranking)
        assert [row[column] for row in rows] == [published.get(row["Method"], "") for row in rows]


def test_the_readme_counts_the_evaluation_courses_that_are_published():
    front_page = (ROOT / "leaderboard/README.md").read_text(encoding="utf-8")
    coverage = re.compile(r"\d+ of the \d+ evaluation courses")
    assert set(coverage.findall((ROOT / "README.md").read_text(encoding="utf-8"))) == {coverage.search(front_page)[0]}
