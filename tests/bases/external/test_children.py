"""However a fit ends, no process that its program started lives on, and no temporary file stays."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from tests.bases.external.programs import write_method
from tests.runner.harness import has_ended, held_processes, run, wait_until
from tibench.registry import load_method
from tibench.registry.conformance import sample_data

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux hands a daemon over to its guard")

#: A daemon: its parent has ended, and it has a session of its own. It keeps the program's output open.
DAEMON = """
subprocess.run(["sh", "-c", "sleep 600 & echo $! > daemon"], start_new_session=True)
write(HERE / "folders", f"{os.getcwd()}\\n{os.environ['TMPDIR']}")
write(HERE / "held.new", f"{os.getpid()} {open('daemon').read()}")
os.rename(HERE / "held.new", HERE / "held")
"""
STUCK = DAEMON + "time.sleep(600)"
FIT = """
import signal, sys
from tibench.registry import conformance, load_method
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
load_method(sys.argv[1])().fit(conformance.sample_data(), 0)
"""


def survivors(folder):
    return [pid for pid in map(int, (folder / "held").read_text().split()) if psutil.pid_exists(pid)]


def leftovers(folder):
    return [name for name in (folder / "folders").read_text().splitlines() if Path(name).exists()]


def test_after_a_fit_that_succeeds(tmp_path):
    load_method(write_method(tmp_path, DAEMON))().fit(sample_data(), 0)
    assert survivors(tmp_path) == leftovers(tmp_path) == []


def test_after_a_timeout(tmp_path):
    record = run(tmp_path, write_method(tmp_path, STUCK), seeds=1, timeout=5)["outside"]
    assert "timed out after 5 s" in record.reason
    assert survivors(tmp_path) == leftovers(tmp_path) == []


def test_after_the_worker_is_killed(tmp_path):
    with ThreadPoolExecutor() as threads:
        running = threads.submit(run, tmp_path, write_method(tmp_path, STUCK), seeds=1)
        program, _ = held_processes(tmp_path)
        program.parent().parent().kill()
        assert "killed by SIGKILL" in running.result()["outside"].reason
    assert survivors(tmp_path) == leftovers(tmp_path) == []


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=lambda stop: stop.name)
def test_after_a_script_that_fits_in_its_own_process_is_stopped(tmp_path, stop):
    command = [sys.executable, "-c", FIT, write_method(tmp_path, STUCK)]
    with subprocess.Popen(command, env=os.environ | {"TMPDIR": str(tmp_path)}, start_new_session=True) as script:
        try:
            processes = held_processes(tmp_path)
        finally:
            os.killpg(script.pid, stop)
    wait_until(lambda: all(map(has_ended, processes)))
