"""The program behind `prescient.py`. It runs in PRESCIENT's environment, where there is no tibench."""

import json
import os
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

#: The fewest paths that are simulated. A smaller source has several from each cell.
PATHS = 6000
#: The share of a snapshot in one of the authors' batches.
TENTH = 0.1


def fit(settings: SimpleNamespace) -> None:
    """Train on every snapshot, then simulate the source cells up to the target and store their paths."""
    x, time = np.loadtxt("x.csv", delimiter=",", ndmin=2), np.loadtxt("time.csv")
    times, centre, scale = np.unique(time), np.array(settings.centre), settings.scale
    snapshots = [(x[time == one] - centre) / scale for one in times]
    ticks = np.array(settings.ticks)
    model = train(snapshots, (ticks * settings.dt).tolist(), settings)

    source, target = np.searchsorted(times, [settings.source_time, settings.target_time])
    copies = -(-PATHS // len(snapshots[source]))
    start = np.tile(snapshots[source], (copies, 1))
    moved = simulate(model, start, ticks[target] - ticks[source], settings)
    np.save("paths.npy", (centre + scale * moved).reshape(len(moved), copies, -1, x.shape[1]))


def train(snapshots: list[np.ndarray], clock: list[float], settings: SimpleNamespace) -> Any:
    kind, _, gpu = settings.device.partition(":")
    if kind != "cuda":
        os.environ["CUDA_VISIBLE_DEVICES"] = ""  # PRESCIENT takes any GPU that it sees
    import prescient.train
    import torch

    # The authors' defaults are in this file. Importing its package would load scanpy and UMAP as well.
    command = runpy.run_path(str(Path(prescient.__file__).parent / "commands" / "train_model.py"))
    args = command["create_parser"]().parse_args(["--data_path", "", "--out_dir", "model"])
    cells, share = batches(snapshots, settings.batch)
    vars(args).update(
        seed=settings.seed,
        gpu=int(gpu or 0),
        weight=None,
        k_dim=settings.width,
        layers=settings.layers,
        pretrain_epochs=settings.pretraining,
        train_epochs=settings.steps,
        save=settings.steps,
        train_lr=settings.learning_rate,
        train_dt=settings.dt,
        train_sd=settings.noise,
        train_tau=settings.tau,
        train_batch=share,
    )
    config = command["init_config"](args)
    vars(config).update(x_dim=cells[0].shape[1], t=clock[-1], start_t=0, train_t=list(range(1, len(clock))))
    no_growth = {(clock[0], later): torch.ones(len(cells[0])) for later in clock[1:]}
    prescient.train.run(args, lambda _: ([torch.from_numpy(x).float() for x in cells], clock, no_growth, config))

    model = prescient.train.AutoGenerator(config)
    last = config.train_pt.format(f"epoch_{settings.steps:06d}")
    model.load_state_dict(torch.load(last, map_location="cpu")["model_state_dict"])
    return model


def batches(snapshots: list[np.ndarray], batch: int | None) -> tuple[list[np.ndarray], float]:
    """The snapshots to train on, and the share of each in a batch. PRESCIENT takes one share for all of them."""
    if batch is None:
        return snapshots, max(TENTH, 1.5 / min(map(len, snapshots)))  # it rounds down, and needs a cell
    size = max(batch, *map(len, snapshots))
    return [np.tile(x, (round(size / len(x)), 1)) for x in snapshots], (batch + 0.5) / size


def simulate(model: Any, start: np.ndarray, steps: int, settings: SimpleNamespace) -> np.ndarray:
    """Positions at the start and after each Euler step, shape (steps + 1, cells, features)."""
    import torch

    positions = [torch.from_numpy(start).float()]
    for _ in range(steps):
        noise = settings.noise * torch.randn(start.shape)
        positions.append(model._step(positions[-1].clone(), settings.dt, noise).detach())
    return torch.stack(positions).numpy()


def at(time: float, copy: np.ndarray, row: np.ndarray, settings: SimpleNamespace) -> np.ndarray:
    """Where these copies of these source rows are at `time`, on the line between two Euler steps."""
    paths = np.load("paths.npy", mmap_mode="r")
    tick = (time - settings.source_time) / (settings.target_time - settings.source_time) * (len(paths) - 1)
    before = min(int(tick), len(paths) - 2)
    first, second = paths[before : before + 2, copy % paths.shape[1], row]
    return first + (tick - before) * (second - first)


def main(step: str) -> None:
    settings = SimpleNamespace(**json.loads(Path("settings.json").read_text()))
    if step == "fit":
        return fit(settings)
    if step == "predict":
        sources = np.load("paths.npy", mmap_mode="r").shape[2]
        copy, place = np.divmod(np.arange(settings.n), sources)
        cells = at(settings.time, copy, np.random.default_rng(settings.seed).permutation(sources)[place], settings)
    else:
        rows, times = np.loadtxt("path_cells.csv", ndmin=1).astype(int), np.loadtxt("path_times.csv", ndmin=1)
        cells = np.stack([at(time, np.arange(len(rows)), rows, settings) for time in times], axis=1)
    np.savetxt("predicted.csv", cells.reshape(-1, cells.shape[-1]), fmt="%.9g", delimiter=",")


if __name__ == "__main__":
    main(sys.argv[1])
