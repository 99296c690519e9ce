"""`tibench run`, `results` and `list`, as a user types them."""

import csv
import io
import json
import re
import subprocess
import sys

import pytest

from tests.runner import harness
from tests.runner.harness import write_adapter
from tibench.cli import main
from tibench.results.records import NOISE_REFERENCE
from tibench.runner import driver

TASK = """
name = "my task"
[data]
path = "cells.csv"
time = "day"
cell_type = "kind"
features = ["u", "v"]
[split]
train_pairs = [[0, 3]]
"""
HEAVY = {"torch", "jax", "ot", "scanpy", "anndata", "matplotlib", "sklearn", "distributed"}


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TIBENCH_CACHE", str(tmp_path / "cache"))
    task = harness.tiny_task()
    rows = [f"{day},{kind},{u},{v}" for day, kind, (u, v) in zip(task.time, task.cell_type, task.x, strict=True)]
    (tmp_path / "cells.csv").write_text("\n".join(["day,kind,u,v", *rows]))
    (tmp_path / "task.toml").write_text(TASK)
    write_adapter(tmp_path, body=harness.SPEEDS)


def in_new_process(*arguments):
    """Run the command, and return its outcome and the heavy packages that the driver imported."""
    command = [sys.executable, "-X", "importtime", "-m", "tibench", *arguments]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=4 * harness.PATIENCE)
    return ended, HEAVY & set(re.findall(r"^import time:.*\| +(\w+)$", ended.stderr, re.MULTILINE))


def test_a_whole_run_with_a_failing_method_then_its_results_then_a_repeat(tmp_path, capsys):
    write_adapter(tmp_path, "raising", fit="raise RuntimeError('no luck')")
    command = "run --task task.toml --method drift.py,raising.py cfm_finsler --seeds 1 --trials 2 --jobs 1"
    first, _ = in_new_process(*command.split())
    assert first.returncode == 1
    assert re.search(r"about \d+:\d\d:\d\d remaining", first.stderr)
    assert not set("\r\x1b") & set(first.stderr)
    assert "drift" in first.stdout
    assert "remaining" not in first.stdout
    (folder,) = (tmp_path / "runs").iterdir()
    leaderboard = (folder / "leaderboard.md").read_text()
    assert "no luck" in leaderboard
    assert "needs a lineage" in leaderboard

    assert main(["results", str(folder), "--format", "json"]) == 0
    rows = json.loads(capsys.readouterr().out)
    controls = {f"control_{name}" for name in ("blend", "collapsed", "mixture", "nearest", "random_pairs", "smoothed")}
    assert {row["method"] for row in rows} == {"drift", NOISE_REFERENCE, *controls}
    assert {"w1", "energy", "mmd", "composition", "fit_seconds"} <= {row["metric"] for row in rows}
    assert main(["results", str(folder), "--format", "csv"]) == 0
    assert len(list(csv.DictReader(io.StringIO(capsys.readouterr().out)))) == len(rows)

    harness.take_journal(tmp_path)
    repeat, heavy = in_new_process(*command.split())
    assert (repeat.returncode, heavy, harness.take_journal(tmp_path)) == (1, set(), [])
    assert (folder / "leaderboard.md").read_text() == leaderboard


@pytest.mark.parametrize(("command", "shown"), [("--help", "leaderboard"), ("list", "cfm_finsler")])
def test_help_and_list_import_no_heavy_package(command, shown):
    ended, heavy = in_new_process(command)
    assert (ended.returncode, heavy) == (0, set())
    assert shown in ended.stdout


def test_flags_reach_the_run(tmp_path, monkeypatch):
    harness.without_controls(monkeypatch.setattr)
    monkeypatch.setattr(driver, "WorkerPool", harness.PoolWithSharedScorers)
    (tmp_path / "task.toml").write_text(TASK + '[lineage]\nedges = [["early", "late"]]')
    write_adapter(tmp_path, body="exact: bool = False\nmode: str = 'a'")
    flags = (
        "--task task.toml --method drift.py --seeds 1 --trials 3 --preset paper --set speed=-2.5 --set exact=true "
        "--set mode=b --metrics w1,mmd --validation per-time --prior drop:0.5 --timeout 100 --out here --jobs 1"
    )
    assert main(["run", *flags.replace("--set mode", "mode").split()]) == 0
    record = harness.records(tmp_path / "here")["drift"]
    assert record.params == {"speed": -2.5, "exact": True, "mode": "b"}
    assert record.provenance.command == f"tibench run {flags}"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--method cfmm", 'Did you mean "cfm"'),
        ("--method absent.py", "absent.py: No such file"),
        ("--method empty.py", "defines no subclass"),
        ("--method cfm,named_cfm.py", 'both call their method "cfm"'),
        ("--method ,", "--method is empty"),
        ("--task synthetic2d", 'Did you mean "synthetic_2d"'),
        ("--task absent.toml", "absent.toml"),
        ("--set lamb=1", 'Did you mean "lam"'),
        ("--set lam=high", "cannot use --set lam=high"),
        ("--set lam=-1", "cannot use --set lam=-1"),
        ("--set lam", "KEY=VALUE"),
        ("--seeds 0", "--seeds takes a whole number"),
        ("--seeds many", "many"),
        ("--trials -1", "--trials takes"),
        ("--jobs -1", "--jobs takes"),
        ("--timeout 0", "positive number"),
        ("--timeout nan", "positive number"),
        ("--preset papr", 'Did you mean "paper"'),
        ("--metrics enrgy", 'Did you mean "energy"'),
        ("--validation pertime", 'Did you mean "per-time"'),
        ("--prior drop:2", "from 0 to 1"),
        ("--device gpu", "Unknown device"),
        ("--out cells.csv", "Cannot use cells.csv as the run folder"),
        ("--sedes 2", "--sedes"),
    ],
)
def test_a_mistake_gets_one_message_and_status_2_before_any_work(tmp_path, capfd, monkeypatch, flags, message):
    harness.without_controls(monkeypatch.setattr)
    monkeypatch.setattr(driver, "WorkerPool", harness.PoolWithSharedScorers)
    (tmp_path / "empty.py").touch()
    write_adapter(tmp_path, "cfm").rename(tmp_path / "named_cfm.py")
    flag, value = flags.split()
    given = {"--task": "task.toml", "--method": "cfm_finsler", flag: value}
    assert main(["run", *(word for pair in given.items() for word in pair)]) == 2
    assert message in capfd.readouterr().err
    assert not (tmp_path / "runs").exists()
