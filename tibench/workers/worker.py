"""The program that a worker runs: `python -m tibench.workers.worker CHANNEL LIFELINE`, with two file descriptors.

It forks at once. The child serves jobs. The parent is a guard that runs nobody else's code, so that it can
always end the child and all that the child started, even while the child is stuck in compiled code.
"""

import ctypes
import os
import signal
import sys
import threading
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection

import psutil

from tibench.errors import Failure
from tibench.workers.jobs import Reply

#: From <linux/prctl.h>. Orphaned descendants pass to the guard instead of init, so none escapes it.
PR_SET_CHILD_SUBREAPER = 36


def serve(channel: Connection) -> None:
    """Answer each job with None when its clock starts, then with a Reply."""
    shared = None
    while True:
        try:
            job, new_shared, device = channel.recv()
        except EOFError:
            return
        shared = new_shared or shared
        try:
            job.prepare()
            channel.send(None)
            channel.send(Reply(job.run(shared, device)))
        except BaseException as error:
            traceback.print_exc()
            channel.send(Reply(failure=Failure.of(error)))


def guard(child: int, lifeline: Connection) -> None:
    """Wait until the child ends or the driver speaks or dies. Then end every descendant and report the exit code."""

    def watch_driver() -> None:
        with suppress(OSError):
            lifeline.poll(None)
        with suppress(ProcessLookupError):
            os.kill(child, signal.SIGKILL)

    threading.Thread(target=watch_driver, daemon=True).start()
    _, status = os.waitpid(child, 0)
    while descendants := psutil.Process().children(recursive=True):
        for process in descendants:
            with suppress(psutil.Error):
                process.kill()
        with suppress(ChildProcessError):
            os.wait()
    with suppress(OSError):
        lifeline.send(os.waitstatus_to_exitcode(status))
    os.killpg(0, signal.SIGKILL)  # where there is no subreaper, orphans are still in this group


def main() -> None:
    channel, lifeline = (Connection(int(descriptor)) for descriptor in sys.argv[1:])
    del sys.argv[1:]
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    if child := os.fork():
        channel.close()
        guard(child, lifeline)
    else:
        lifeline.close()
        os.set_inheritable(channel.fileno(), False)
        serve(channel)


if __name__ == "__main__":
    main()
