import os
import re
import subprocess
import sys

import numpy as np
import pytest

from tests.data.examples import TABLE, TASK, assert_is_the_example, load, with_option, write
from tests.messages import codes, facts, warned
from tests.runner import harness
from tibench import InputError, Note, Task
from tibench.cli import main
from tibench.data import load_task
from tibench.data.downloads import cache
from tibench.data.prepare import pipeline


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_task_file_loads_however_it_was_saved(tmp_path, encoding):
    text = TASK.replace("\n", "\r\n").replace(" = ", "\xa0= ")
    assert_is_the_example(Task.from_file(write(tmp_path, task=text.encode(encoding))))


MISTAKES = [
    ("cell_type =", "celltype =", 'unknown key "celltype" in [data]. Did you mean "cell_type"?'),
    ("[split]", "[splits]", 'unknown key "splits". Did you mean "split"?'),
    ("edges =", 'paga = {root = "stem"} #', 'unknown key "root" in [lineage.paga]. Did you mean "roots"?'),
    ('time = "day"', "", "data.time is missing"),
    ('time = "day"', "time = day", "not valid TOML"),
    ('"day"', '"days"', 'Did you mean "day"?'),
    ('"cells.csv"', '"cell.csv"', "cell.csv: No such file"),
    ('path = "cells.csv"', "", "needs either path"),
    ('path = "cells.csv"', 'loader = "no.such"', "not an installed module"),
    ('"neuron"', '"neurons"', 'Did you mean "neuron"?'),
    ("edges =", "# edges =", "edges, file, newick and paga"),
    ("[[2, 6]]", "[2, 6]", "as in [[2, 6]]"),
    ("[[2, 6]]", '[["E2", "E6"]]', "pairs of plain numbers"),
    ("[[2, 6]]", "[[2, 7]]", "7 (found 2, 4.5, 6). Did you mean 6? Change train_pairs"),
    ("[[2, 6]]", "[[6, 2]]", "from an earlier time to a later one"),
    ("[[2, 6]]", "[[2, 4.5]]", "No time is left to hold out"),
    ("[[2, 6]]", "[[2, 4.5]]\nheld_out = [6]", "6 lies outside every train pair"),
    ("[[2, 6]]", "[[2, 6]]\nheld_out = [6]", "6 is a training time"),
    ("[[2, 6]]", "[[2, 6]]\nheld_out = [4]", "Did you mean 4.5? Change held_out"),
    ("[[2, 6]]", '[[2, 6]]\nvalidation_sample = "e1"', 'time, 4.5, has no sample "e1" (found e2, e3)'),
]


@pytest.mark.parametrize(("old", "new", "message"), MISTAKES)
def test_a_mistake_in_a_task_file_gets_one_message_and_status_2(tmp_path, capsys, monkeypatch, old, new, message):
    harness.without_controls(monkeypatch.setattr)
    path = write(tmp_path, task=TASK.replace(old, new))
    assert main(["run", "--task", str(path), "--method", "cfm", "--jobs", "0", "--out", str(tmp_path)]) == 2
    assert message in capsys.readouterr().err.splitlines()[-1]


def test_a_cached_task_is_the_same_and_loads_without_the_heavy_packages(tmp_path):
    first = load(tmp_path)
    script = (
        "import sys; from tibench import Task; print(Task.from_file(sys.argv[1]).digest, "
        "{'pandas', 'anndata', 'scanpy', 'torch'} & set(sys.modules))"
    )
    found = subprocess.run([sys.executable, "-c", script, tmp_path / "task.toml"], capture_output=True, text=True)
    assert found.stdout.strip() == f"{first.digest} set()"


def test_preparing_cells_that_are_not_an_anndata_does_not_import_it(tmp_path):
    # It takes over 50 MB, a tenth of what preparing the mouse atlas may use.
    script = "import sys; from tibench import Task; Task.from_file(sys.argv[1]); print('anndata' in sys.modules)"
    found = subprocess.run([sys.executable, "-c", script, write(tmp_path)], capture_output=True, text=True)
    assert "Preparing the cells" in found.stderr
    assert found.stdout.strip() == "False"


@pytest.mark.parametrize("hashed_bytes", [cache.HASHED_BYTES, 0])
def test_the_cache_key_covers_the_source_and_the_data_options(tmp_path, monkeypatch, hashed_bytes):
    monkeypatch.setattr(cache, "HASHED_BYTES", hashed_bytes)
    load(tmp_path)
    before = (tmp_path / "cells.csv").stat()
    while (tmp_path / "cells.csv").stat().st_ctime_ns == before.st_ctime_ns:
        write(tmp_path, TABLE.replace("0.25", "0.75"))
    os.utime(tmp_path / "cells.csv", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert Task.from_file(tmp_path / "task.toml").x[0, 0] == 0.75
    for task, cells in ((with_option('drop = { cell = "c1" }'), 6), (TASK, 7)):
        (tmp_path / "task.toml").write_text(task, encoding="utf-8")
        assert len(Task.from_file(tmp_path / "task.toml").x) == cells


def test_changing_the_split_reuses_the_cells(tmp_path, monkeypatch):
    load(tmp_path)
    monkeypatch.delattr(pipeline, "prepare")
    assert load(tmp_path, task=TASK.replace("[split]", '[split]\nvalidation_sample = "E3"')).validation_sample == "e3"


def test_an_interrupted_write_leaves_no_entry(tmp_path, monkeypatch, private_cache):
    def interrupted(path, **arrays):
        path.write_bytes(b"PK")
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(np, "savez_compressed", interrupted)
        with pytest.raises(KeyboardInterrupt):
            load(tmp_path)
    assert not list(private_cache.rglob("*.npz"))
    assert_is_the_example(load(tmp_path))


def test_what_a_killed_process_leaves_is_not_taken_for_complete(tmp_path):
    killed = (
        "import os, sys, pathlib; from tibench.data.downloads.cache import cache_entry; "
        "cache_entry(pathlib.Path(sys.argv[1]), ['a'], lambda folder: ((folder / 'a').write_text('half'), os._exit(9)))"
    )
    assert subprocess.run([sys.executable, "-c", killed, tmp_path / "entry"]).returncode == 9
    (path,) = cache.cache_entry(tmp_path / "entry", ["a"], lambda folder: (folder / "a").write_text("whole"))
    assert path.read_text() == "whole"


def test_a_damaged_entry_is_replaced(tmp_path, private_cache):
    load(tmp_path)
    (stored,) = private_cache.rglob("*.npz")
    size = stored.stat().st_size
    stored.write_bytes(stored.read_bytes()[:300])
    assert_is_the_example(load(tmp_path))
    assert stored.stat().st_size == size


def test_an_unwritable_cache_only_costs_time(tmp_path, private_cache):
    private_cache.write_text("a file is in the way")
    with warned() as notes:
        assert_is_the_example(load(tmp_path))
    assert facts(notes, "cache_not_written") == {"folder": str(private_cache / "cells")}
    assert "TIBENCH_CACHE" in notes[0]


def test_notes_survive_the_cache_and_each_load_warns_once(tmp_path, monkeypatch):
    path = write(tmp_path, (TABLE + "c8,,stem,e5,0,0\n").encode("cp1252"))
    with warned() as first_warnings:
        first = load_task(path)
    monkeypatch.delattr(pipeline, "prepare")
    with warned() as second_warnings:
        second = load_task(path)
    assert codes(first_warnings) == codes(second_warnings) == ["encoding_guessed"]
    assert codes(first.notes) == ["encoding_guessed", "cells_left_out"]
    assert list(map(Note.to_dict, second.notes)) == list(map(Note.to_dict, first.notes))


def test_a_source_name_cannot_be_a_path(tmp_path):
    source = '[source]\nname = "../up"\nfiles = [{ name = "cells.csv", urls = ["http://127.0.0.1:1/cells.csv"] }]\n'
    with pytest.raises(InputError, match=re.escape("source.name should match")):
        load(tmp_path, task=TASK + "\n" + source)


def test_a_task_file_may_leave_one_time_out_and_name_no_types(tmp_path):
    (tmp_path / "cells.csv").write_text("day,a\n" + "".join(f"{i % 4},{i}\n" for i in range(40)))
    (tmp_path / "task.toml").write_text(
        'dataset = "study"\n[data]\npath = "cells.csv"\ntime = "day"\nfeatures = ["a"]\n[split]\nleave_one_out = true\n'
    )
    task = Task.from_file(tmp_path / "task.toml")
    assert (task.dataset, task.typed, task.held_out, task.train_pairs) == ("study", False, (1, 2), ((0, 2), (1, 3)))
