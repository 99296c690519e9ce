"""`tibench run`."""

import sys
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

Words = Annotated[list[str], Parameter(consume_multiple=True, negative=(), json_list=False, show_default=False)]


def run(
    *,
    task: Words,
    method: Words,
    seeds: int = 10,
    trials: int = 12,
    preset: str = "fast",
    set: Words = [],  # noqa: B006
    metrics: Words = ["all"],  # noqa: B006
    validation: str = "single",
    objective: str = "w1",
    prior: str = "true",
    out: Path | None = None,
    data_dir: Path | None = None,
    jobs: int | None = None,
    device: str = "auto",
    timeout: float | None = None,
    cluster: str | None = None,
    beside: Path | None = None,
) -> int:
    """Tune and score methods on a task. The same command continues an interrupted run.

    Args:
        task: Task names or FILE.toml, separated by commas; core for those with a small download; or all.
        method: Method names or FILE.py, separated by commas, or all.
        seeds: Test seeds per method.
        trials: Tuning budget per method. 0 uses each method's defaults.
        preset: fast or paper.
        set: KEY=VALUE fixes a hyperparameter in the methods that have it. Give as many as needed.
        metrics: Any of energy, mmd, composition and lineage_violation, besides w1. By default, all.
        validation: single tunes at one time, per-time at every time that allows it.
        objective: What tuning minimises and the table ranks by, w1 or energy. Fates always use fate_error.
        prior: Give methods a corrupted lineage, which is reversed, shuffled, drop:P or add:P.
        out: The run folder. By default, runs/TASK.
        data_dir: Where to look for a task's files before downloading. By default, TIBENCH_DATA.
        jobs: Fits at once, each on one thread. By default, one per core.
        device: auto, cpu, cuda or mps.
        timeout: Seconds allowed for one fit and its predictions.
        cluster: The address of a Dask scheduler to send the work to.
        beside: A published folder or a run folder to take the rivals and the controls from.
    """
    options: dict[str, Any] = dict(locals())
    from tibench import runner
    from tibench.registry.hyperparameters import parse_settings
    from tibench.report import print_boards

    options["set"] = parse_settings(set)
    ended = runner.run(**options)
    print_boards(ended.boards)
    print(f"Wrote {ended.leaderboard}", file=sys.stderr)
    return 1 if ended.failed else 0
