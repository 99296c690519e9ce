import os
import signal
from contextlib import closing

import psutil
import pytest

from tests.runner.harness import has_ended, run, take_journal, wait_until, write_adapter
from tibench.registry import find_method
from tibench.registry.declarations import DescribeJob
from tibench.workers import pool


@pytest.fixture
def visit(tmp_path):
    """Run a job for an owner in a one-slot pool, and return the process that served it."""
    source = find_method(write_adapter(tmp_path, top="print(os.getpid())"))
    with closing(pool.WorkerPool(1)) as workers:
        yield lambda owner: psutil.Process(int(workers.execute(DescribeJob(owner=owner, adapter=source)).log))


def test_a_worker_serves_one_owner_and_the_least_recently_used_makes_room(visit):
    a, b, c = visit("a"), visit("b"), visit("c")
    assert visit("a") == a
    d = visit("d")
    assert [has_ended(process) for process in (a, b, c, d)] == [False, True, False, False]


def test_a_worker_that_dies_while_idle_costs_no_job(visit):
    first = visit("a")
    guard = first.parent()
    os.kill(first.pid, signal.SIGKILL)
    wait_until(lambda: has_ended(guard))
    assert visit("a") != first


def test_workers_take_the_devices_in_turn(tmp_path, monkeypatch):
    monkeypatch.setattr(pool, "resolve_devices", lambda name: ["cuda:0", "cuda:1"])
    run(tmp_path, [write_adapter(tmp_path, name) for name in "abc"], seeds=1, jobs=1, device="auto")
    assert [take_journal(tmp_path, name)[0]["device"] for name in "abc"] == ["cuda:0", "cuda:1", "cuda:0"]
