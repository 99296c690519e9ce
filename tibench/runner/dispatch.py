"""The loop that keeps every slot busy. It alone writes to the store, one result at a time."""

from collections import Counter
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from time import monotonic

from tibench.runner.evaluation import Evaluation, Evaluator
from tibench.runner.method_run import MethodRun
from tibench.runner.progress import Progress
from tibench.workers.jobs import Executor

#: Threads only wait on workers, and start on demand. The slots are the real limit.
MOST_THREADS = 4096
#: How often an idle loop wakes to update the progress and to notice workers that joined a cluster.
TICK_SECONDS = 1.0


def dispatch(method_runs: Sequence[MethodRun], evaluator: Evaluator, executor: Executor, progress: Progress) -> None:
    """Run the method_runs to their ends.

    An attempt holds its slot from its first fit until it is scored, so there is at most one forecast per slot.
    """
    running: dict[Future[Evaluation], tuple[MethodRun, float]] = {}
    ended: list[tuple[MethodRun, Evaluation]] = []
    threads = ThreadPoolExecutor(MOST_THREADS)
    try:
        while not all(method_run.done for method_run in method_runs):
            width = executor.slots()
            while len(running) < width and (method_run := _next(method_runs, [entry[0] for entry in running.values()])):
                future = threads.submit(evaluator.evaluate, method_run.participant, method_run.waiting.popleft())
                running[future] = method_run, monotonic()
            progress.update(width)
            for future in wait(running, TICK_SECONDS, FIRST_COMPLETED).done:
                method_run, start = running.pop(future)
                ended.append((method_run, future.result()))
                progress.count(method_run, monotonic() - start)
            for method_run, evaluation in [entry for entry in ended if entry[1].ready]:
                ended.remove((method_run, evaluation))
                method_run.finish(evaluation)
                if method_run.done:
                    progress.announce(method_run)
                    executor.retire(method_run.participant.key)
    finally:
        threads.shutdown(wait=False)  # after an interrupt, they end when the executor closes


def _next(method_runs: Sequence[MethodRun], busy: Sequence[MethodRun]) -> MethodRun | None:
    """The first of the method_runs with fewest slots. A slot thus stays with its method, and with its warm worker."""
    load = Counter(busy)
    return min((method_run for method_run in method_runs if method_run.waiting), key=load.__getitem__, default=None)
