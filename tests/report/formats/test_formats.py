import csv
import io
import json
import re
from dataclasses import replace

import pytest

from tests.messages import codes, facts
from tests.report.boards import HOSTILE, board, fates_board, fates_record, hostile_board, record
from tests.report.rendered import Rendered
from tibench.report import print_boards
from tibench.report.formats.latex import render_latex
from tibench.report.formats.page import build_page
from tibench.report.ranking.one_task import Ranking
from tibench.report.tables import cautions
from tibench.report.tables.comparisons import finsler_notes
from tibench.results.records import CLONE_REFERENCE, NOISE_REFERENCE
from tibench.results.rows import export_rows
from tibench.task.published import Quoted

ONE_LINE = HOSTILE.replace("\n", " ")


def text_of(page, code):
    (note,) = [note for note in page.notes if note.code == code]
    return note.text


def test_a_board_shows_scores_hyperparameters_and_what_made_them():
    tuned = record("good", [1.0, 1.1, 1.2], params={"lam": 5.0, "steps": 9}, fixed=("steps",), trials=4, budget=12)
    page = Rendered(
        board(
            tuned,
            record("stuck", 3.0, converged=False),
            record("control_x", 2.0),
            record("absent", [], status="skipped", reason="needs a lineage"),
            record("partial", [0.6], status="incomplete", reason="seed 1 crashed", log="logs/partial.log"),
        )
    )
    best, second = page.table("toy")
    assert (best["Method"], best["W1"], best["Marks"], best["Fit (s)"]) == ("good", "1.100 ± 0.100", "¶", "2.00")
    assert (second["Rank"], second["95% interval of W1"], second["Marks"]) == (
        "2",
        "2.980 to 3.020",
        "†\N{SECTION SIGN}",
    )
    assert "**1.100 ± 0.100**" in page.source
    assert "**3.000" not in page.source
    assert page.column("toy", "Method", 1) == ["control_x"]
    assert [list(row.values()) for row in page.table("toy", 2)] == [
        ["absent", "skipped", "needs a lineage", ""],
        ["partial", "incomplete", "seed 1 crashed", "logs/partial.log"],
    ]
    assert [page.table("toy", 3)[0][time] for time in ("At 1, which tuning saw", "At 2")] == [
        "0.600 (1.00)",
        "1.600 (1.00)",
    ]
    for fact in ("lam=5, steps=9 (fixed)", "4 of 12", "did not converge", "--method all", "numpy 2.4.0", "Some CPU"):
        assert fact in page.source


def test_a_tasks_page_makes_each_remark_once_and_lists_what_was_not_run():
    remarks = {"warnings": ("Tiny validation.",), "notes": ("From a study.",)}
    page = Rendered(
        board(record("a", 1.0), record("b", 2.0), **remarks), board(record("a", 1.0), objective="energy", **remarks)
    )
    assert (page.source.count("Tiny validation."), page.source.count("From a study.")) == (1, 1)
    assert [note.level for note in page.notes if note.text == "Tiny validation."] == ["warning"]
    assert facts(page.notes, "bootstrap_of_cells") == {"times": [1, 2]}
    assert page.table("toy (energy objective)", 1) == [{"Method": "b", "Status": "not run"}]


def test_a_caution_is_a_mark_however_many_methods_it_applies_to():
    methods = [record(name, w1) for name, w1 in zip("abcd", (1.0, 2.0, 3.0, 4.0), strict=True)]
    rare, common, every = (Rendered(board(*methods, record("control_x", w1))) for w1 in (3.5, 1.5, 0.7))
    assert rare.column("toy", "Marks") == ["", "", "", "†"]
    assert common.column("toy", "Marks") == ["", "†", "†", "†"]
    assert "controls_unbeaten" not in codes(common.notes)
    assert facts(every.notes, "controls_unbeaten") == {"methods": ["a", "b", "c", "d"]}


def test_rows_that_the_harness_did_not_guard_are_marked_with_the_reason():
    rows = record("a", 1.0, handed_in=True, isolated=False), record("b", 2.0, isolated=False), record("c", 3.0)
    page = Rendered(board(*rows))
    assert page.column("toy", "Marks") == [cautions.HANDED_IN.mark, cautions.NOT_ISOLATED.mark, ""]
    assert page.column("toy", "Fit (s)") == ["", "2.00", "2.00"]
    assert cautions.HANDED_IN.meaning in page.source
    assert cautions.NOT_ISOLATED.meaning in page.source


def test_a_row_says_where_its_hyperparameters_came_from():
    tuned = {"params": {"a": 1}, "trials": 4}
    rows = [record("a", 1.0, choice="search", **tuned), record("b", 2.0, choice="starting point", **tuned)]
    page = Rendered(
        board(*rows, record("old", 3.0, **tuned), record("plain", 4.0), record("files", 5.0, handed_in=True))
    )
    assert page.column("toy", "Choice") == ["search", "starting point", "not recorded", "defaults", "not known"]


@pytest.mark.parametrize("objective", ["w1", "energy"])
@pytest.mark.parametrize(("real_cells", "ahead"), [(0.9, []), (1.0, ["control_a"]), (2.5, ["control_a", "control_b"])])
def test_a_page_warns_where_real_cells_do_not_beat_every_control(objective, real_cells, ahead):
    rows = record("m", 0.8), record("control_a", 1.0, variance=0.3), record("control_b", 2.0)
    page = Rendered(board(*rows, record(NOISE_REFERENCE, real_cells), objective=objective))
    found = [note.facts["controls"] for note in page.notes if note.code == "rewards_shrinking"]
    assert found == ([ahead] if ahead else [])


def test_what_was_not_measured_is_not_left_to_look_clean():
    point = record("point", 0.7)
    point = replace(point, scores=tuple(score for score in point.scores if score.metric == "w1"))
    crashed = record("control_y", [], status="failed", reason="boom")
    page = Rendered(board(point, record("narrow", 1.0, variance=0.3, energy=5.0), record("control_x", 2.0), crashed))
    assert page.column("toy", "Marks") == ["", "‡"]
    assert facts(page.notes, "variance_not_measured") == {"methods": ["point"]}
    assert facts(page.notes, "controls_missing") == {"controls": ["control_y"]}
    uncontrolled = Ranking(board(point))
    assert not uncontrolled.beats_controls(uncontrolled.ranked[0])
    assert facts(cautions.of_board(uncontrolled), "controls_missing") == {"controls": []}


def test_a_method_that_ran_alone_is_not_in_bold_and_does_not_open_the_page():
    page = Rendered(board(record("mine", 1.0)), board(record("a", 2.0), record("b", 3.0), objective="energy"))
    assert list(page.sections)[:2] == ["toy (energy objective)", "toy"]
    assert "**1.000" not in page.source


def test_a_row_with_fewer_trials_or_seeds_says_so():
    page = Rendered(board(record("a", 1.0, budget=12), record("b", [2.0, 2.0], budget=3), record("control_x", [3.0])))
    assert page.column("toy", "Smaller budget") == ["", "3 trials, 2 seeds"]
    assert "Smaller budget" not in page.table("toy", 1)[0]  # controls are meant to have fewer


def test_too_few_seeds_give_no_interval_tie_or_mark_and_say_so(capsys):
    few = board(record("a", 1.0), record("one", [1.01]), record("two", [1.0, 3.0]), record("control_x", 2.5))
    page = Rendered(few)
    assert page.column("toy", "95% interval of W1") == ["0.980 to 1.020", "too few seeds", "too few seeds"]
    assert page.column("toy", "Tied with rank") == ["", "?", "?"]
    assert "Marks" not in page.table("toy")[0]
    print_boards([few])
    assert facts(page.notes, "too_few_seeds") == {"methods": ["one", "two"]}
    assert "one and two" in page.source
    assert text_of(page, "too_few_seeds") in capsys.readouterr().out


def test_a_page_marks_the_copied_rows_and_the_terminal_the_users_own(capsys):
    taken = [record(name, w1, taken_from="published") for name, w1 in {"a": 1.0, "b": 3.0, "control_x": 4.0}.items()]
    beside = board(record("mine", 2.0), *taken)
    page = Rendered(beside)
    assert page.column("toy", "Marks") + page.column("toy", "Marks", 1) == ["*", "", "*", "*"]
    print_boards([beside])
    printed = capsys.readouterr().out
    assert re.findall(r"(\w+) +\d\.000 .*<", printed) == ["mine"]
    assert "from published" in printed
    assert "from published" in page.source


def test_in_80_columns_the_ties_wrap_before_a_name_and_no_name_costs_a_score(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    tied = [record(f"m{number}", [0.2, 0.5, 0.8 + number / 100]) for number in range(14)]
    print_boards([board(*tied, record("control_sampling_noise", 0.1))])
    assert re.search(r"control_sampling_noise +0.100 ± 0.000", capsys.readouterr().out)
    print_boards([board(*tied, record("long" * 30, [0.8, 0.9, 1.0]))])
    assert "0.900 ± 0.100" in capsys.readouterr().out


def test_in_a_narrow_terminal_the_long_name_of_the_clone_reference_breaks_no_methods_name(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "73")  # as tight as 80 with the further column of the descendant error
    tied = [fates_record(f"m{number}", [0.2, 0.5, 0.8 + number / 100]) for number in range(14)]
    print_boards([fates_board(*tied, fates_record("geodesic_spline", 0.1), fates_record(CLONE_REFERENCE, 0.4))])
    assert re.search(r"geodesic_spline +0.100 ± 0.000", capsys.readouterr().out)


def test_an_old_row_is_ranked_in_w1_and_shown_apart_in_what_changed(capsys):
    rows = record("old", 1.0, energy=0.1, variance=0.5, scoring=1), record("new", 2.0, energy=0.7)
    page = Rendered(board(*rows), board(*rows, objective="energy"))
    assert page.column("toy", "Method") == ["old", "new"]
    assert page.column("toy", "Energy distance") == ["", "0.700"]
    assert page.column("toy", "Variance ratio") == ["", "1.00"]
    assert page.column("toy (energy objective)", "Method") == ["new"]
    for section in ("toy", "toy (energy objective)"):
        assert page.table(section, 1) == [{"Method": "old", "Energy distance": "0.100", "Variance ratio": "0.500"}]
    by_energy = board(*rows, objective="energy")
    page = Rendered(by_energy)
    assert facts(page.notes, "outdated_values") == {"methods": ["old"], "metrics": ["energy", "variance_ratio"]}
    print_boards([by_energy])
    assert text_of(page, "outdated_values") in capsys.readouterr().out


def test_rows_that_are_all_old_rank_among_themselves_under_a_warning():
    crashed = record("new", [], status="failed", reason="boom")
    page = Rendered(board(record("a", 2.0, scoring=1), record("b", 1.0, scoring=1), crashed, objective="energy"))
    assert page.column("toy (energy objective)", "Method") == ["b", "a"]
    assert "its earlier definition" in page.source
    assert facts(page.notes, "outdated_metrics") == {"metrics": ["energy", "variance_ratio"]}


def test_wrong_lineages_are_not_compared_across_definitions():
    old = board(record("m", 1.0, scoring=1), objective="energy", prior="reversed")
    assert "wrong lineage" not in Rendered(board(record("m", 2.0), objective="energy"), old).source


def test_a_page_of_fates_ranks_by_error_and_keeps_the_reference_outside(capsys):
    clones = fates_board(
        fates_record("a", 0.5, accuracy=0.4, fallback=0.88),
        fates_record("b", [0.45, 0.51, 0.57], accuracy=0.6),
        fates_record("control_shares", 0.8),
        fates_record(CLONE_REFERENCE, 0.4),
    )
    page = Rendered(clones)
    assert list(page.sections) == ["clones", "How to read the fates"]
    assert page.column("clones", "Tied with rank") == ["2", "1"]
    assert page.column("clones", "Given no fate") == ["0.880", "0.000"]
    assert page.column("clones", "Method", 1) == ["control_shares", CLONE_REFERENCE]
    assert set(re.findall(r"\*\*([\d.]+)", page.source)) == {"0.500", "0.600"}  # the lowest error, the top accuracy
    assert "Marks" not in page.table("clones")[0]  # being behind the reference is no fault
    print_boards([clones])
    assert re.search(r"1 +a +0.500 ± 0.000 +0.400 +0.880", capsys.readouterr().out)
    assert render_latex(build_page([clones])).isascii()


@pytest.mark.parametrize(
    ("finsler", "code"),
    [
        (fates_record("cfm_finsler", 0.4), "finsler_better"),
        (fates_record("cfm_finsler", 0.6), "finsler_worse"),
        (fates_record("cfm_finsler", [0.3, 0.4, 0.6]), "finsler_tied"),
        (fates_record("cfm_finsler", 0.4, params={"lam": 0.0}), "finsler_off"),
        (fates_record("cfm_finsler", [0.1]), "finsler_few_seeds"),
        (fates_record("cfm_finsler", [], status="failed"), "finsler_not_compared"),
    ],
)
def test_a_page_of_fates_says_whether_the_finsler_term_helps(finsler, code):
    clones = fates_board(fates_record("cfm", 0.5), finsler)
    notes = finsler_notes(Ranking(clones), ["cfm", "cfm_finsler"])
    assert codes(notes) == [code]
    assert notes[0] in Rendered(clones).source


def test_corrupted_priors_share_one_compact_table():
    def under(prior, w1, lam):
        return board(record("cfm", 2.0), record("cfm_finsler", w1, params={"lam": lam}), prior=prior)

    crashed = board(record("cfm_finsler", [], status="failed", reason="boom"), prior="shuffled")
    page = Rendered(under("reversed", 2.0, 0.0), under("true", 1.0, 5.0), under("drop:0.5", 1.5, 2.0), crashed)
    title = "toy under a wrong lineage"
    assert list(page.sections) == ["toy", title, "How to read the tables"]
    assert page.column(title, "Prior") == ["true", "drop:0.5", "shuffled", "reversed"]
    assert page.column(title, "W1 of cfm_finsler") == ["1.000 ± 0.000", "1.500 ± 0.000", "failed", "2.000 ± 0.000"]
    assert page.column(title, "λ of cfm_finsler") == ["5", "2", "", "0"]
    assert page.column(title, "Reason", 1) == ["boom"]


def test_the_papers_figures_stand_beside_its_tasks_only():
    page = Rendered(board(record("cfm", 1.0), task="synthetic_2d"))
    assert page.column("synthetic_2d beside published figures", "Quoted W1") == ["0.95", "0.43 ± 0.02"]
    assert page.column("synthetic_2d", "Method") == ["cfm"]
    assert "published" not in Rendered(board(record("cfm", 1.0))).source


def test_quoted_figures_meet_our_w1_with_the_differences_of_protocol():
    quoted = Quoted(
        "From a paper.", {"near": (0.79, 0.068), "far": (0.9, 0.01), "theirs": (0.713, 0.039)}, ["No tuning."]
    )
    ours = record("near", 0.85, variance=0.8), record("far", 0.87), record("new", 0.7)
    page = Rendered(board(record("near", 5.0), objective="energy", published=quoted), board(*ours, published=quoted))
    assert [list(row.values()) for row in page.table("toy beside published figures")] == [
        ["near", "0.790 ± 0.068", "0.850 ± 0.000", "0.80", "within the quoted deviation"],
        ["far", "0.900 ± 0.010", "0.870 ± 0.000", "1.00", "0.030 lower"],
        ["theirs", "0.713 ± 0.039", "", "", "not run here"],
        ["new", "", "0.700 ± 0.000", "1.00", "our best, with no quoted figure"],
    ]
    assert "From a paper." in page.source
    assert "- No tuning." in page.source


def test_an_empty_board_and_extreme_scores_still_make_a_page():
    page = Rendered(board(task="empty"), board(record("far", [1e150, 3e150]), record("near", 1.0)))
    assert page.column("toy", "W1") == ["1.00 ± 0.00", "2e+150 ± 1.41e+150"]


def test_a_noise_reference_that_lacks_a_time_says_why(capsys):
    whole = record("control_sampling_noise", 1.0)
    short = board(replace(whole, scores=tuple(score for score in whole.scores if score.time != 2)))
    print_boards([short])
    assert Rendered(short).column("toy", "Reason") == ["a time has too few test cells to halve"]
    assert "too few test cells" in capsys.readouterr().out


def test_names_stay_text_in_markdown():
    page = Rendered(hostile_board())
    assert page.column(ONE_LINE, "Method") == [ONE_LINE, "_hidden"]
    assert page.column(ONE_LINE, "Reason", 1) == [ONE_LINE]
    assert page.tags == Rendered(board(record("a", 1.0), record("b", 2.0))).tags
    assert {ONE_LINE, "- dash", "12. number", "> quote"} <= set(page.texts)
    outside_code = re.sub(r"````sh.*?\n````\n", "", page.source, flags=re.DOTALL)
    assert not re.search(r"(?<!\\)\$|www\.", outside_code)  # GitHub's mathematics and automatic links


def test_names_stay_text_in_latex():
    latex = render_latex(build_page([hostile_board()]))
    escaped = (
        r"=\textless{}img src=x onerror=alert(1)\textgreater{} \textbar{} {*}a{*} \_b\_ {[}c{]}(d) {`}e{`} "
        r"\$\textbackslash{}frac\$ 5\% \& \textasciitilde{}\textasciitilde{}f\textasciitilde{}\textasciitilde{} "
        r"\{\{7{*}7\}\} ../g \# h"
    )
    assert rf"1 & {escaped} & \textbf{{1.000 $\pm$ 0.000}} & " in latex
    assert r"\frac" not in latex
    assert latex.isascii()


@pytest.mark.parametrize("name", [HOSTILE, "+1", "-1", "@SUM(A1)", "\t=1", "\r=1"])
def test_names_are_not_formulas_in_csv_and_numbers_stay_numbers(name):
    boards = [board(record(name, [1.0], energy=-0.25), task=name)]
    rows = list(csv.DictReader(io.StringIO(export_rows(boards, "csv"), newline="")))
    assert {(row["task"], row["method"]) for row in rows} == {(f"'{name}", f"'{name}")}
    assert [(row["time"], row["value"]) for row in rows[1::5]] == [("1.0", "-0.25"), ("", "2.0")]
    assert json.loads(export_rows(boards, "json"))[0]["method"] == name


def test_json_rows_are_flat():
    rows = json.loads(export_rows([board(record("m", [1.0]))], "json"))
    assert rows[0].items() >= {"task": "toy", "method": "m", "seed": 0, "time": 1, "metric": "w1", "value": 0.5}.items()
    assert (rows[-1]["metric"], rows[-1]["time"], rows[-1]["preset"]) == ("fit_seconds", None, "fast")
    assert json.loads(export_rows([], "json")) == []


def test_the_terminal_shows_ranks_and_reasons_as_plain_text(capsys):
    print_boards([board(record("[red]a", 1.0), record("b", [], status="failed", reason="\x1b[2Jboom", log="b.log"))])
    printed = capsys.readouterr().out
    assert re.search(r"1 +\[red\]a +1.000 ± 0.000", printed)
    assert "b failed: [2Jboom (see b.log)" in printed
    assert "\x1b" not in printed


def test_the_terminal_names_each_smaller_budget_once(capsys):
    slow = [record(name, [score] * 3, budget=4) for name, score in (("a", 2.0), ("b", 3.0))]
    print_boards([board(record("full", [1.0] * 5, budget=12), *slow, record("c", [4.0] * 3, budget=12))])
    remarks = [line for line in capsys.readouterr().out.splitlines() if line.startswith("Given only")]
    assert remarks == ["Given only 4 trials, 3 seeds: a and b.", "Given only 3 seeds: c."]


def test_the_terminal_ends_with_our_w1_beside_the_quoted_one(capsys):
    quoted = Quoted("A paper.", {"a": (7.65, 0.04), "absent": (9.5, 0)}, [])
    print_boards([board(record("a", 1.0), published=quoted), board(record("b", 2.0), task="other")])
    *_, first, last = [line.split() for line in capsys.readouterr().out.splitlines() if line.strip()]
    assert (first[:4], float(first[4]), first[-1]) == (["a", "7.65", "±", "0.04"], 1, "lower")
    assert last[:2] == ["absent", "9.50"]
    print_boards([board(record("a", 1.0), prior="reversed", published=quoted), board(record("b", 1), published=quoted)])
    assert "7.65" not in capsys.readouterr().out
