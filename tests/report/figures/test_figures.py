import io
import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from tests.report.boards import HOSTILE, board, hostile_board, record
from tibench.registry import method_names
from tibench.report.figures import cell_figures, lineage_figure, score_figures
from tibench.report.figures.drawing import draw_png
from tibench.report.figures.gallery import figure_file
from tibench.report.figures.palette import COLOURS, PALE, style_of
from tibench.report.figures.river import draw_river
from tibench.report.ranking.standings import Standings
from tibench.results.records import NOISE_REFERENCE, Setting


def exhibits(*methods):
    rng = np.random.default_rng(0)
    cells = {"cells_0": rng.normal(size=(9, 2)), "cells_1": rng.normal(size=(9, 2))}
    paths = {"paths_0": rng.normal(size=(4, 5, 2)), "river_0": rng.dirichlet([1, 1], size=(4, 5))}
    return dict.fromkeys(methods, cells | paths) | {NOISE_REFERENCE: cells | {"types": np.array([HOSTILE, "_b"])}}


def test_a_river_stacks_the_probabilities_and_keeps_each_types_colour():
    ax = Figure().add_subplot()
    draw_river(ax, np.array([0.0, 4.0]), np.array([[0.75, 0, 0.25], [0.25, 0, 0.75]]), ["a", "never", "_c"])
    assert [text.get_text().strip() for text in ax.legend().get_texts()] == ["a", "_c"]
    upper = ax.collections[1]
    assert set(map(tuple, upper.get_paths()[0].vertices)) == {(0, 0.75), (4, 0.25), (0, 1), (4, 1)}
    assert tuple(upper.get_facecolor()[0][:3] * 255) == pytest.approx(tuple(bytes.fromhex(COLOURS[2][1:])))
    with pytest.raises(ValueError, match=r"shape \(2, 1\)"):
        draw_river(ax, np.array([0.0, 4.0]), np.ones((1, 2)), ["a"])


def test_rivers_set_each_finsler_method_beside_its_plain_counterpart():
    figure = cell_figures.rivers(Standings.of(board()), exhibits("sf2m", "cfm_finsler", "mfm", "cfm"))
    assert [ax.get_ylabel() for ax in figure.axes if ax.get_ylabel()] == ["cfm", "cfm_finsler"]


def test_scores_are_drawn_at_their_values_in_each_methods_own_colour():
    standings = Standings.of(board(record("cfm", 1.0), record("mine", 3.0)))
    by_time = score_figures.score_against_time(standings).axes[0].lines
    by_cost = score_figures.score_against_fit_time(standings).axes[0].lines
    assert [list(line.get_ydata()) for line in by_time] == [[0.5, 1.5], [2.5, 3.5]]
    assert [line.get_xydata().tolist() for line in by_cost] == [[[2, 1]], [[2, 3]]]
    assert [line.get_color() for line in by_time] == [line.get_color() for line in by_cost]
    assert len({style_of(name).color for name in [*method_names(), "mine"]}) == len(method_names()) + 1


def test_the_lineage_runs_from_left_to_right():
    texts = lineage_figure.lineage_graph(board(lineage=(("z", "m", 1.0), ("m", "a", 1.0)))).axes[0].texts
    assert [text.get_text() for text in sorted(texts, key=lambda t: t.get_position()) if text.get_text()] == list("zma")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["time", "cost", "cells", "paths", "river", "lineage"])
def test_names_are_not_read_as_mathematics(kind):
    broken_formula = r"$\frac$"
    standings = Standings.of(board(record(broken_formula, 1.0), task=broken_formula, lineage=hostile_board().lineage))
    assert draw_png(kind, "stamp", standings, exhibits(broken_formula)).startswith(b"\x89PNG")


def test_a_png_of_many_methods_holds_the_palettes_exact_colours():
    arrays = exhibits(*method_names())
    arrays[NOISE_REFERENCE] = {key: -arrays["cfm"][key] for key in ("cells_0", "cells_1")}
    png = Image.open(io.BytesIO(draw_png("cells", "stamp", Standings.of(board()), arrays)))
    found = {f"#{bytes(colour).hex().upper()}" for _, colour in png.convert("RGB").getcolors()}
    assert {PALE, "#FFFFFF", *(style_of(name).color for name in method_names())} <= found


def test_file_names_are_safe_and_distinct():
    tasks = ["toy", "Toy", "toy/", "../toy", "toy-paper", "细胞", "细", "x" * 300, HOSTILE]
    settings = [*map(Setting, tasks), Setting("toy", "paper"), *(Setting("toy", prior=f"drop:{p}") for p in (0.1, 1))]
    files = {figure_file(setting, "time") for setting in settings}
    assert len(files) == len(settings)
    assert all(re.fullmatch(r"[a-z0-9_][a-z0-9_-]{0,90}\.png", file) for file in files)


def test_the_corruption_figure_names_its_protocol():
    series = [replace(board(record("cfm", 1.0)), setting=Setting("toy", validation="per-time", prior="reversed"))]
    figure = score_figures.score_against_corruption([Standings.of(one) for one in series])
    assert figure.axes[0].get_title() == "toy (per-time validation)"
