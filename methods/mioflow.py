"""MIOFlow (Huguet et al., 2022), run by the mioflow package, whose licence allows non-commercial use only."""

import io
from contextlib import redirect_stderr
from dataclasses import dataclass
from functools import partial
from unittest.mock import patch

import numpy as np

from tibench import InputError, Method, Preset, TrainData
from tibench.bases.flow import seeded
from tibench.outliers import inlier_rows

#: The density loss looks at this many neighbours in each batch.
DENSITY_NEIGHBOURS = 5


@dataclass
class MIOFlow(Method):
    """A neural ODE through all the snapshots, trained on an optimal-transport loss.

    Attributes:
        steps: The package's epochs, each of which takes one step on every gap between snapshots.
        batch: Cells drawn from each snapshot for a step. None takes them all.
        solver_steps: Runge-Kutta steps across a gap in training. None keeps the package's adaptive solver.
        lambda_density: The weight of the density loss, which is off at 0.
    """

    name = "mioflow"
    requires = ("mioflow", "torchdiffeq", "torch", "torch._dynamo")  # torch.optim imports the last on first use
    install = 'pip install ".[mioflow]" in the tibench checkout (its licence is non-commercial)'
    search_space = {
        "learning_rate": [3e-4, 1e-3, 3e-3, 1e-2, 3e-2],
        "lambda_energy": [0.0, 0.01, 0.1, 1.0],
        "lambda_density": [0.0, 0.1, 1.0, 10.0],
    }
    always_try = ({}, {"learning_rate": 1e-2})
    presets = {"paper": Preset({"batch": None, "solver_steps": None})}

    steps: int = 100
    batch: int | None = 256
    solver_steps: int | None = 4
    learning_rate: float = 1e-3
    width: int = 64
    lambda_energy: float = 0.01
    lambda_density: float = 0.0

    def __post_init__(self) -> None:
        for name in ("steps", "batch", "solver_steps", "width"):
            if (count := getattr(self, name)) is not None and count < 1:
                raise InputError(f"{name} must be at least 1; found {count}.")

    def fit(self, data: TrainData, seed: int) -> None:
        from mioflow import TimeSeriesDataset, mioflow
        from mioflow.core import losses
        from torchdiffeq import odeint

        rows, notes = inlier_rows(*(snapshot.x for snapshot in data.snapshots))
        self.data, self.seed, self.notes = data, seed, ["ran without its geodesic autoencoder", *notes]
        # Shuffled, since a batch is drawn from only as many first rows as the smaller snapshot has.
        rng = np.random.default_rng(seed)
        course = [snapshot.x[rng.permutation(kept)] for snapshot, kept in zip(data.snapshots, rows, strict=True)]
        # As the package's MIOFlow class does, each feature is standardised and each time becomes its rank.
        cells = np.concatenate(course)
        self.mean, self.unit = cells.mean(0), np.where(np.ptp(cells, axis=0) > 0, cells.std(0), 1.0)
        ranked = [(self._scaled(x), float(rank)) for rank, x in enumerate(course)]
        smallest_batch = min(self.batch or len(cells), *map(len, course))

        # The package takes no solver settings, and torchdiffeq's default tolerance is as fine as float32 itself.
        if self.solver_steps:
            odeint = partial(odeint, method="rk4", options={"step_size": 1 / self.solver_steps})
        with (
            seeded(seed),
            patch.object(mioflow, "odeint", odeint),
            patch.object(losses, "odeint", odeint),
            redirect_stderr(io.StringIO()),  # which holds a progress bar
        ):
            self.field = mioflow.ODEFunc(cells.shape[1], self.width)
            mioflow.train_mioflow(
                self.field,
                TimeSeriesDataset(ranked),
                num_epochs=self.steps,
                batch_size=self.batch,
                learning_rate=self.learning_rate,
                device=self.device,
                lambda_energy=self.lambda_energy,
                lambda_density=self.lambda_density if smallest_batch >= DENSITY_NEIGHBOURS else 0.0,
            )

    def predict(self, time: float, n: int) -> np.ndarray:
        cells = np.random.default_rng(self.seed).permutation(len(self.data.source.x))[:n]
        return self.paths(cells, np.array([time], dtype=float))[:, 0]

    def paths(self, cells: np.ndarray, times: np.ndarray) -> np.ndarray:
        import torch
        from torchdiffeq import odeint

        start = torch.tensor(self._scaled(self.data.source.x[cells]), device=self.device)
        rank = self.data.snapshots.index(self.data.source)
        grid, asked = np.unique(np.float32(rank + np.append(self.data.progress(times), 0)), return_inverse=True)
        with torch.no_grad():
            solved = odeint(self.field, start, start.new_tensor(grid), method="rk4", options={"step_size": 0.05})
        return solved[asked[:-1]].transpose(0, 1).cpu().double().numpy() * self.unit + self.mean

    def _scaled(self, x: np.ndarray) -> np.ndarray:
        return ((x - self.mean) / self.unit).astype(np.float32)
