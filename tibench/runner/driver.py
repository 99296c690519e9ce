"""`tibench.run`: from tasks and methods to a run folder with a leaderboard."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any

from joblib import cpu_count

from tibench.errors import InputError
from tibench.fingerprint.code import SCORING_MODULES, Fingerprint
from tibench.fingerprint.provenance import command_line
from tibench.report import write_run_report
from tibench.results.folder import RunFolder, file_name, open_folder
from tibench.results.records import Board
from tibench.results.store import read_boards
from tibench.runner.dispatch import dispatch
from tibench.runner.loading import (
    LoadedMethod,
    MethodLike,
    TaskLike,
    listed,
    load_methods,
    load_tasks,
    methods_for,
    spelled,
)
from tibench.runner.method_run import MethodRun
from tibench.runner.options import Options, check_count, check_seconds, chosen_metrics
from tibench.runner.prior import Prior
from tibench.runner.progress import Progress
from tibench.runner.task_setup import TaskSetup
from tibench.workers.devices import resolve_devices
from tibench.workers.jobs import Executor
from tibench.workers.pool import WorkerPool

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Run:
    """A run that has ended.

    Attributes:
        leaderboard: The Markdown file in the run folder, if a report was asked for.
        boards: One for each task of this run, with any methods that earlier runs put there.
        failed: The methods of this run that are failed or incomplete on some task.
    """

    folder: Path
    leaderboard: Path
    boards: tuple[Board, ...]
    failed: tuple[str, ...]


def run(
    task: TaskLike | Sequence[TaskLike],
    method: MethodLike | Sequence[MethodLike] = "all",
    *,
    seeds: int = 10,
    trials: int = 12,
    preset: str = "fast",
    set: Mapping[str, Any] | None = None,
    metrics: str | Sequence[str] = "all",
    validation: str = "single",
    prior: str = "true",
    out: str | Path | None = None,
    data_dir: str | Path | None = None,
    jobs: int | None = None,
    device: str = "auto",
    timeout: float | None = None,
    cluster: str | Client | None = None,
    progress: bool = True,
    objective: str = "w1",
    report: bool = True,
    time_budget: float | None = None,
) -> Run:
    """Tune and score methods on tasks, continuing from whatever the run folder already holds.

    The arguments are those of `tibench run`. A task may also be a `Task`, a method a `Method` subclass,
    and the cluster a Dask client, which is left open. `progress=False` keeps standard error silent, and
    `report=False` writes no leaderboard or figures. After `time_budget` seconds the run stops,
    and methods with work left stay incomplete until the same call is made again.

    Raises:
        InputError: For a mistake in the arguments or the data. A method's failure is reported in the result.
    """
    tasks, methods = listed(task, "--task"), listed(method, "--method")
    chosen = chosen_metrics(listed(metrics, "--metrics"), objective)
    options = Options(
        seeds, trials, preset, dict(set or {}), chosen, validation, Prior.parse(prior), timeout, objective
    )
    check_seconds("time_budget", time_budget)
    deadline = monotonic() + (time_budget or math.inf)
    if jobs is not None:
        check_count("--jobs", jobs, 1)
    if device != "auto" and cluster is None:  # a cluster's devices are looked for on its workers
        resolve_devices(device)
    out, data_dir = (Path(path).expanduser() if path else None for path in (out, data_dir))
    command = command_line(
        [
            ("task", spelled(tasks)),
            ("method", spelled(methods)),
            *options.flags(),
            ("out", out and out.resolve().name),
            ("data-dir", data_dir and data_dir.resolve().name),
            ("jobs", jobs),
            ("device", None if device == "auto" else device),
            ("cluster", None if cluster is None else "ADDRESS"),
        ]
    )
    display = Progress(shown=progress)
    with ExitStack() as stack:
        # joblib's count, unlike the system's, respects affinity masks and container quotas.
        executor: Executor = stack.enter_context(closing(WorkerPool(jobs or cpu_count(), device)))
        loaded = load_methods(methods, options, executor, display.say)
        scoring = Fingerprint.take(SCORING_MODULES)
        setups = [TaskSetup.of(one, options, scoring) for one in load_tasks(tasks, data_dir, display.say)]
        if cluster is not None:
            executor = stack.enter_context(closing(_cluster(cluster, jobs, device)))
        device_kind = executor.device_kind()
        name = "all" if "all" in tasks else "core" if "core" in tasks else "+".join(one.task.name for one in setups)
        folder = stack.enter_context(open_folder(out or Path("runs", file_name(name))))
        failed: list[str] = []
        for setup in setups:
            _open_board(setup, loaded, folder, display, tuned=options.trials > 0)
            rows = methods_for(setup.task, loaded)
            runs = [MethodRun(one, setup, options, folder, command, device_kind) for one in rows]
            with display.following(setup.task.name, runs):
                dispatch(runs, executor, display, deadline)
            failed += [one.record.method for one in runs if one.record.status in ("failed", "incomplete")]
        executor.close()  # nothing is left for the workers while the figures are drawn
        leaderboard = write_run_report(folder.path) if report else folder.path / "leaderboard.md"
        settings = [setup.board.setting for setup in setups]
        boards = tuple(board for board in read_boards(folder.path) if board.setting in settings)
    return Run(folder.path, leaderboard, boards, tuple(dict.fromkeys(failed)))


def _open_board(
    setup: TaskSetup, loaded: Sequence[LoadedMethod], folder: RunFolder, display: Progress, tuned: bool
) -> None:
    name = setup.task.name
    for remark in (*setup.board.notes, *(f"Warning: {warning}" for warning in setup.board.warnings if tuned)):
        display.say(f"{name}: {remark}")
    kept, hidden = folder.store.open_board(setup.board, setup.basis)
    if kept:
        display.say(
            f"{name}: tibench's scoring code or a package has changed since {', '.join(sorted(kept))} ran here. "
            "This run's methods are fitted again, the others keep their rows, and every old result stays in the store."
        )
    if hidden := hidden - {one.name for one in loaded}:
        display.say(
            f"{name}: the data or the split has changed, so the earlier results of "
            f"{', '.join(sorted(hidden))} are kept but not shown. Run those methods again to rank them."
        )
    for one in loaded:
        if one.adapter:  # an adapter that once failed to load was listed under its label
            folder.store.withdraw_empty(setup.board.setting, one.adapter.label)


def _cluster(cluster: str | Client, jobs: int | None, device: str) -> Executor:
    try:
        from tibench.workers.cluster import ClusterExecutor
    except ImportError as error:
        raise InputError('--cluster needs Dask. In the checkout, run: pip install ".[cluster]"') from error
    return ClusterExecutor(cluster, jobs, device)
