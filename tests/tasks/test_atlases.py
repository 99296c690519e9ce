import io
import json
import tarfile
import zipfile
from collections import Counter
from contextlib import suppress

import numpy as np
import pytest

from tests.data.server import serve
from tests.messages import facts, warned
from tests.tasks.miniatures import ARCH_ROOTS, mouse_archive, mouse_rows, redirected, zebrafish_files
from tests.torch_fits import short_stages  # noqa: F401
from tibench import InputError
from tibench.data import load_task
from tibench.registry import load_method, missing_requirement
from tibench.report.output import render
from tibench.results.merge import MergedBoards
from tibench.results.rows import export_rows
from tibench.runner import run

SEVEN = ["cfm", "cfm_finsler", "mfm", "mfm_finsler", "sf2m", "lineageot", "moslin"]


def served(name, files, folder, data_dir=None):
    with serve(files) as site:
        return load_task(redirected(name, site.url, folder), data_dir)


def test_the_mouse_atlas_holds_the_cells_of_the_umap_task(tmp_path, data_dir):
    task = served("mouse_blood", {"atlas_data.tar.gz": mouse_archive(mouse_rows(data_dir, step=1))}, tmp_path)
    split = task.split()
    assert task.x.shape == (12_329, 100)
    assert [len(task.snapshot(time).x) for time in (7.0, 8.5)] == [249, 3426]
    assert Counter(split.validation[7.25].sample) == {"23": 15}
    assert [len(cells.x) for cells in split.test.values()] == [295, 725, 2095, 3378, 2146]
    # Counts were simulated by type, so a cell that is matched to its own row lies nearest its own type's mean.
    types = np.unique(task.cell_type)
    distances = [np.linalg.norm(task.x - task.x[task.cell_type == name].mean(axis=0), axis=1) for name in types]
    assert (types[np.argmin(distances, axis=0)] == task.cell_type).all()


def test_a_part_of_the_mouse_atlas_need_not_hold_every_stage_that_is_dropped(tmp_path, data_dir):
    meta = mouse_rows(data_dir, step=50)
    files = {"atlas_data.tar.gz": mouse_archive(meta[meta["stage"] != "mixed_gastrulation"])}
    with warned() as issued:
        task = served("mouse_blood", files, tmp_path)
    assert task.name == facts(issued, "substitute_files")["name"] == "mouse_blood_substitute"
    assert issued[-1] in task.notes


def test_the_mouse_mirror_and_an_unpacked_copy_give_the_same_task(tmp_path, data_dir):
    archive = mouse_archive(mouse_rows(data_dir, step=50))
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar, zipfile.ZipFile(mirror := io.BytesIO(), "w") as packed:
        for member in tar:
            packed.writestr(member.name, tar.extractfile(member).read())
        packed.extractall(tmp_path / "data" / "mouse_blood")
    from_mirror = served("mouse_blood", {"E-MTAB-6967.processed.1.zip": mirror.getvalue()}, tmp_path)
    assert served("mouse_blood", {}, tmp_path, tmp_path / "data").digest == from_mirror.digest


@pytest.mark.parametrize("suffix", ["", ".gz"])
def test_zebrafish_cns_keeps_the_control_cells_of_its_lineage(tmp_path, suffix):
    task = served("zebrafish_cns", zebrafish_files(suffix), tmp_path)
    assert (len(task.lineage.types), len(task.lineage.edges)) == (17, 25)
    assert Counter(task.cell_type) == dict.fromkeys(task.lineage.types, 2 * 4)
    assert task.held_out == (36, 48)
    # 18 types, with the radial glia, at 5 times
    assert facts(task.notes, "components_before_keep_types") == {"cells": 180}
    assert {name.partition(".")[0] for name in task.sample} == {"ctrl-inj"}


def test_zebrafish_pa_takes_its_lineage_from_paga_and_drops_the_isolated_type(tmp_path):
    task = served("zebrafish_pa", zebrafish_files(".gz"), tmp_path)
    assert task.lineage.edges == ((ARCH_ROOTS[0], "cranial muscle (mid)", 1), (ARCH_ROOTS[1], "chondrocranium", 1))
    assert Counter(task.cell_type) == dict.fromkeys(task.lineage.types, 10 * 4)
    assert facts(task.notes, "paga_lineage")["all_times"]


def test_metadata_that_ends_early_is_refused(tmp_path):
    files = zebrafish_files("")
    name = "zscape_perturb_full_cell_metadata.csv"
    files[name] = files[name].rstrip().rpartition(b"\n")[0]
    with pytest.raises(InputError, match=r"879 cells.*matrix.* 880"):
        served("zebrafish_cns", files, tmp_path)


@pytest.mark.usefixtures("short_stages")
def test_all_seven_methods_run_on_the_miniatures_and_never_under_an_atlas_name(tmp_path, request):
    for method in SEVEN:
        if reason := missing_requirement(load_method(method)):
            pytest.skip(reason)
    files, held_out_times = zebrafish_files(".gz"), {"zebrafish_cns": 2, "zebrafish_pa": 2}
    with suppress(pytest.skip.Exception):  # only the mouse miniature needs real data
        files["atlas_data.tar.gz"] = mouse_archive(mouse_rows(request.getfixturevalue("data_dir"), step=50))
        held_out_times["mouse_blood"] = 5
    with serve(files) as site:
        tasks = [redirected(name, site.url, tmp_path, "components = 3") for name in held_out_times]
        quick = {"trials": 0, "seeds": 1, "set": {"steps": 5}, "metrics": "w1", "report": False}
        outcome = run(tasks, SEVEN, jobs=0, out=tmp_path / "run", **quick)
    assert not outcome.failed
    rows = json.loads(export_rows(outcome.boards, "json"))
    scores = [row for row in rows if row["metric"] == "w1" and row["method"] in SEVEN]
    assert Counter((row["task"], row["method"]) for row in scores) == {
        (f"{name}_substitute", method): times for name, times in held_out_times.items() for method in SEVEN
    }
    assert all(0 < row["value"] < np.inf for row in scores)
    assert render(MergedBoards.of_run(outcome.folder), "markdown").count("not the published files") == len(
        held_out_times
    )
