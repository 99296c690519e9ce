"""Running another program under a guard, so that nothing it starts outlives it or whoever called it."""

import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe, wait
from pathlib import Path

from tibench.workers.worker import adopt_orphans, fork_guard, guard, scratch_folder

#: The end of the output that is kept to explain a failure.
TAIL_BYTES = 4096
#: A shell's status for a file that cannot be run.
NOT_RUNNABLE = 126


def run_program(command: Sequence[str | Path], folder: Path, variables: Mapping[str, str]) -> tuple[int, str]:
    """Run `command` in `folder`, passing its output on to standard error. Return its exit code and last output."""
    lifeline, theirs = Pipe()
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            pass_fds=[theirs.fileno()],
            start_new_session=True,
        )
    assert process.stdout is not None
    output = process.stdout.fileno()
    os.set_blocking(output, False)
    tail = b""
    try:
        lifeline.send((list(map(str, command)), str(folder), dict(variables)))
        while output in wait([lifeline, output]):
            chunk = os.read(output, 1 << 16)
            if not chunk:
                break
            sys.stderr.write(chunk.decode(errors="replace"))
            tail = (tail + chunk)[-TAIL_BYTES:]
        code = lifeline.recv()
    except (EOFError, ConnectionError):  # the guard was killed, so its work falls to us
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
        code = -signal.SIGKILL
    finally:
        lifeline.close()
        process.stdout.close()
        process.wait()
    return code, tail.decode(errors="replace")


def main() -> None:
    lifeline = Connection(int(sys.argv[1]))
    command, folder, variables = lifeline.recv()
    adopt_orphans()
    scratch = scratch_folder()
    if scratch:
        variables["TMPDIR"] = scratch
    child = fork_guard()
    if child:
        guard(child, lifeline, scratch)
    lifeline.close()
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Python ignores it, and the program would inherit that
    try:
        os.chdir(folder)
        os.execvpe(command[0], command, variables)
    except OSError as error:
        print(f"cannot run {command[0]}: {error.strerror}", flush=True)
    finally:
        os._exit(NOT_RUNNABLE)


if __name__ == "__main__":
    main()
