"""The front page, on made-up results whose means can be worked out by hand."""

import numpy as np
import pytest
from scipy import stats

from tests.report.boards import board, noise, record
from tests.report.rendered import Rendered
from tibench.report.figures.gallery import OVERVIEW_FILE
from tibench.report.figures.score_figures import ratio_against_fit_time
from tibench.report.formats.markdown import render_pages
from tibench.report.formats.page import build_page
from tibench.report.ranking.pools import pools
from tibench.report.ranking.standings import Standings
from tibench.results.records import NOT_APPLICABLE

REAL = "Real tasks, by W1"
CFM, CONTROL = record("cfm", 2.0), record("control_x", 3.0)
UNTYPED = record("guided", [], status="skipped", reason=f"{NOT_APPLICABLE}it needs a lineage")


def rows(page, section=REAL):
    return {row["Method"]: row for row in page.table(section)}


def twice(*records):
    return Rendered(board(*records), board(*records, task="two"))


def test_a_data_set_counts_once_and_synthetic_tasks_not_at_all():
    page = Rendered(
        board(CFM, record("m", 1.0, seconds=1.0), task="a", dataset="shared"),
        board(CFM, record("m", 0.25, seconds=32.0), task="b", dataset="shared", train_pairs=((0, 1.5), (1.5, 3))),
        board(CFM, record("m", 2.0, seconds=16.0), task="c"),
        board(CFM, record("m", 20.0), task="d", dataset="synthetic"),
        board(CFM, record("m", 20.0), task="synthetic_2d"),
    )
    # The ratios are 1/2 and 1/8 on one data set and 1 on the other, and one fit takes 1, 16 and 16 seconds.
    assert (rows(page)["m"]["Ratio to cfm"], rows(page)["m"]["Fit (s)"]) == ("0.500", "8.0")
    assert "3 tasks from 2 data sets" in page.source
    assert rows(page, "Synthetic tasks, by W1")["m"]["Ratio to cfm"] == "10.000"


def test_the_interval_of_a_ratio_is_students_on_the_log_scale():
    still = np.zeros(40)
    one = board(record("cfm", 2.0, redraws=still), record("m", [0.9, 1.0, 1.1], redraws=still))
    (pool,) = pools([Standings.of(one)])
    expected = np.exp(stats.t.interval(0.95, 2, np.log(0.5), 0.1 / np.sqrt(3)))
    assert pool.ratio(pool.leader).interval == pytest.approx(expected)


def test_a_mean_never_mixes_objectives_protocols_presets_or_priors():
    usual, upset = (CFM, record("m", 1.0)), (CFM, record("m", 8.0))
    others = [board(*upset, **setting) for setting in ({"preset": "paper"}, {"objective": "energy"})]
    page = Rendered(board(*usual), board(*usual, task="two"), board(*upset, task="three", prior="reversed"), *others)
    assert rows(page)["m"]["Ratio to cfm"] == "0.500"
    assert rows(page, "Real tasks, by energy distance")["m"]["Ratio to cfm"] == "4.000"
    assert "Not run under this objective and protocol: three and two." in page.source
    assert page.column("Tasks", "Cautions and notes") == [
        "Its page has prior reversed.",
        "Its page also has paper preset.",
        "",
    ]


def test_a_mean_over_fewer_tasks_is_never_ranked_drawn_or_recommended_as_the_best():
    broken = record("broken", [], status="failed", reason="boom")
    boards = [
        board(CFM, CONTROL, record("m", 1.0), record("slow", 0.6), record("guided", 1.5), broken),
        board(CFM, CONTROL, record("m", 2.0), UNTYPED, task="two"),
    ]
    page = Rendered(*boards)
    assert page.column(REAL, "Method") == ["m", "cfm", "best control of each task", "slow", "guided", "broken"]
    assert page.column(REAL, "Rank") == ["1", "2", "", "", "", ""]
    assert page.column(REAL, "Ratio to cfm") == ["0.707", "1.000", "1.500", "(0.300)", "(0.750)", ""]
    assert page.column(REAL, "Notes")[3:] == [
        "Only 1 of 2 tasks, where m has 0.500. Not run on two.",
        "Only 1 of 2 tasks, where m has 0.500. Not applicable on two.",
        "Failed on toy. Not run on two.",
    ]
    for sentence in ("(W1), use m.", "is behind slow (1 task)", "no gain is shown: guided has 1.500"):
        assert sentence in page.source
    lines = ratio_against_fit_time(pools([Standings.of(one) for one in boards])).axes[0].lines
    assert {line.get_label(): line.get_ydata()[0] for line in lines} == pytest.approx(
        {"m": 0.5**0.5, "cfm": 1, "best control of each task": 1.5}
    )


def test_a_row_says_where_it_had_fewer_trials_or_seeds_than_any_task_gave():
    page = Rendered(
        board(record("cfm", 2.0, budget=12), record("slow", [3.0, 3.0], budget=4)),
        board(record("cfm", 2.0, budget=6), record("slow", 3.0, budget=6), task="two"),
    )
    assert page.column(REAL, "Notes") == [
        "Given 6 trials on two.",
        "Given 4 to 6 trials on every task. Given 2 seeds on toy.",
    ]


def test_a_task_with_no_ratio_is_named_and_another_reference_stands_in_for_cfm():
    page = Rendered(
        board(CFM, record("m", 1.0, energy=-0.1), objective="energy"),
        board(record("cfm", 2.0, energy=-0.1), record("m", 1.0), objective="energy", task="two"),
    )
    assert "for want of a score of cfm: two (no positive score)." in page.source
    assert rows(page, "Real tasks, by energy distance")["m"]["Notes"] == "No positive score on toy."
    assert twice(record("a", 2.0), record("b", 1.0)).column(REAL, "Ratio to a") == ["0.500", "1.000"]


@pytest.mark.parametrize(
    ("records", "said", "unsaid"),
    [
        ([CONTROL, record("m", 1.0)], ["use m.", "0.500 (", "on 2 of the 2"], ["within the noise", "short"]),
        ([CONTROL, record("m", [1.5, 1.9, 2.3])], ["use m or cfm.", "lead over cfm is within the noise"], []),
        ([record("control_x", 0.9), record("m", 1.0)], ["no method can be recommended", "On 2 tasks, no"], ["use m"]),
        ([record("m", 1.0)], ["no control was run"], ["use m"]),
        ([CONTROL], ["only cfm has every task"], ["use cfm"]),
        ([CONTROL, record("m", 1.0, variance=0.5)], ["only 0.50 of the true variance"], []),
        ([CONTROL, record("m", 1.0, seconds=50.0)], ["cfm beats the controls, and fits in 2.0 s against the 50 s"], []),
    ],
)
def test_the_advice_follows_the_results(records, said, unsaid):
    advice = twice(CFM, *records).source.partition(f"## {REAL}")[0]
    assert [text for text in said + unsaid if text in advice] == said


def test_the_advice_names_a_lineage_that_helps_and_a_lead_that_rests_on_one_data_set():
    page = Rendered(
        board(CFM, CONTROL, record("m", 1.0), record("guided", 0.75)),
        board(CFM, CONTROL, record("m", 2.5), UNTYPED, task="two"),
    )
    assert "With cell types and a lineage: by W1, use guided, which has 0.750 (" in page.source
    assert "The lead rests on the toy data, without which cfm is ahead." in page.source


def test_thirteen_methods_on_ten_tasks_fit_in_120_lines():
    methods = [CFM, CONTROL, *(record(f"m{n}", 1 + n / 9, seconds=20 - n, redraws=noise(0.01, n)) for n in range(10))]
    settings = [{"task": f"real{n}", "objective": objective} for n in range(8) for objective in ("w1", "energy")]
    settings += [{"task": f"made{n}", "dataset": "synthetic"} for n in range(2)]
    extra = [record("guided", 0.9), record("slow", 0.8)]
    boards = [board(*methods, *(extra if n % 3 else [UNTYPED]), **one) for n, one in enumerate(settings)]
    pages = render_pages(build_page(boards, [OVERVIEW_FILE]))
    assert pages["README.md"].count("\n") <= 120
    assert len(pages) == 11
    assert all(f"]({file})" in pages["README.md"] for file in pages if file != "README.md")
