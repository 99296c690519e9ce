"""Worker processes on this machine."""

import threading
from collections.abc import Iterator
from itertools import cycle

from tibench.errors import Failure
from tibench.workers.devices import resolve_devices
from tibench.workers.jobs import Job, Reply, SharedData
from tibench.workers.process import WorkerProcess


class WorkerPool:
    """Starts workers on demand and keeps the most recently used, since importing torch takes seconds."""

    def __init__(self, jobs: int, device: str = "cpu") -> None:
        self._jobs = jobs
        # Each slot alternates between a method's worker and a scorer. The spare eases a change of method.
        self._most_workers = 2 * jobs + 1
        self._device = device
        self._devices: Iterator[str] | None = None
        self._lock = threading.Lock()
        self._idle: list[WorkerProcess] = []
        self._busy: set[WorkerProcess] = set()
        self.closed = False

    def slots(self) -> int:
        return self._jobs

    def execute(self, job: Job, shared: SharedData | None = None) -> Reply:
        with self._lock:
            if self.closed:
                return Reply(failure=Failure("the run was stopped", transient=True))
            worker = self._take(job)
        reply = worker.execute(job, shared)
        with self._lock:
            self._busy.discard(worker)
            if reply.failure:  # the process may be in any state, so it gets no further job
                worker.stop()
            else:
                self._idle.append(worker)
        return reply

    def retire(self, owner: str) -> None:
        with self._lock:
            for worker in [idle for idle in self._idle if idle.owner == owner]:
                self._idle.remove(worker)
                worker.stop()

    def close(self) -> None:
        with self._lock:
            self.closed = True
            workers, self._idle = [*self._idle, *self._busy], []
        for worker in workers:
            worker.stop()

    def _take(self, job: Job) -> WorkerProcess:
        worker = next((idle for idle in reversed(self._idle) if idle.owner == job.owner and idle.alive), None)
        if worker is None:
            if self._idle and len(self._idle) + len(self._busy) >= self._most_workers:
                self._idle.pop(0).stop()
            worker = WorkerProcess(job.owner, self._next_device() if job.needs_device else "cpu")
        else:
            self._idle.remove(worker)
        self._busy.add(worker)
        return worker

    def _next_device(self) -> str:
        # Not before a fit needs one: looking for a GPU may import torch, which a finished run must not.
        self._devices = self._devices or cycle(resolve_devices(self._device))
        return next(self._devices)
