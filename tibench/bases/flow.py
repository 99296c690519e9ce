"""The base of methods that learn a vector field with one of torchcfm's matchers and integrate it."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from tibench.errors import InputError
from tibench.method import Method, TrainData
from tibench.outliers import inlier_rows

if TYPE_CHECKING:
    from torch import Tensor, nn


@dataclass
class FlowMethod(Method):
    """A subclass supplies `learn` and `integrate`, which see centred cells of unit mean variance and t in [0, 1].

    Attributes:
        reuse: Training steps that draw their pairs from one transport plan.
        annealed: Follow one cycle that peaks at the learning rate, with clipped gradients.
    """

    #: If true, `train` takes a batch from each gap between the snapshots of a fold, and its t runs beyond [0, 1].
    through_all_snapshots: ClassVar[bool] = False

    steps: int = 1000
    batch: int = 256
    learning_rate: float = 3e-3
    width: int = 64
    reuse: int = 10
    annealed: bool = True

    def __post_init__(self) -> None:
        for name, least in (("steps", 0), ("batch", 1), ("width", 1), ("reuse", 1)):
            if not isinstance(getattr(self, name), int) or getattr(self, name) < least:
                raise InputError(f"{name} must be a whole number, {least} or more; found {getattr(self, name)!r}.")

    @abstractmethod
    def learn(self, source: Tensor, target: Tensor) -> None:
        """Train the networks. The global generators, which torchcfm draws from, are seeded."""

    @abstractmethod
    def integrate(self, x: Tensor, t: np.ndarray) -> Tensor:
        """Carry cells `x` from 0 to each of the ascending `t`: shape (cells, len(t), features)."""

    def fit(self, data: TrainData, seed: int) -> None:
        snapshots = data.snapshots if self.through_all_snapshots else (data.source, data.target)
        rows, notes = inlier_rows(*(snapshot.x for snapshot in snapshots))
        course = {data.progress(one.time): one.x[kept] for one, kept in zip(snapshots, rows, strict=True)}
        cells = np.concatenate(list(course.values()))
        self.data, self.seed, self._mean, self._unit = data, seed, cells.mean(0), self._unit_of(cells) or 1.0
        self._other_snapshots = {t: self._scaled(x) for t, x in course.items() if t not in (0, 1)}
        with seeded(seed):
            self.learn(self._scaled(course[0]), self._scaled(course[1]))
        if notes:
            self.notes = [*([self.notes] if isinstance(self.notes, str) else self.notes), *notes]

    def predict(self, time: float, n: int) -> np.ndarray:
        order = np.random.default_rng(self.seed).permutation(len(self.data.source.x))
        return self.paths(np.resize(order, n) if self.stochastic else order[:n], np.array([time], dtype=float))[:, 0]

    def paths(self, cells: np.ndarray, times: np.ndarray) -> np.ndarray:
        import torch

        with seeded(self.seed), torch.no_grad():
            scaled = self.integrate(self._scaled(self.data.source.x[cells]), self.data.progress(times))
        return scaled.cpu().double().numpy() * self._unit + self._mean

    @property
    def stochastic(self) -> bool:
        """Whether a repeated source cell ends somewhere new, which makes repeating it worthwhile."""
        return False

    def train(
        self, networks: list[nn.Module], matcher: Any, source: Tensor, target: Tensor, loss: Callable[..., Tensor]
    ) -> None:
        """Minimise `loss(t, x_t, conditional flow, noise)` over pairs coupled by the matcher's own plan sampler."""
        import torch

        from tibench.geometry.optimiser import Optimiser

        others = self._other_snapshots if self.through_all_snapshots else {}
        course = sorted({**others, 0.0: source, 1.0: target}.items())
        streams = [self._batches(matcher, *early, *late) for early, late in pairwise(course)]
        optimiser = Optimiser(networks, self.learning_rate, self.steps, self.annealed)
        for _ in range(self.steps):
            optimiser.step(loss(*map(torch.cat, zip(*map(next, streams), strict=True))))

    def share_of_gap(self, t: Tensor) -> Tensor:
        """How far each `t` lies between the snapshots on either side of it, from 0 to 1."""
        import torch

        knots = t.new_tensor(sorted([0.0, 1.0, *self._other_snapshots]))
        gap = torch.bucketize(t, knots[1:-1])
        return ((t - knots[gap]) / knots.diff()[gap]).clamp(0, 1)

    def _batches(self, matcher: Any, t0: float, early: Tensor, t1: float, late: Tensor) -> Iterator[tuple[Tensor, ...]]:
        """The loss's arguments for one gap, step after step, with times and rates on the train pair's clock."""
        from torchcfm import ConditionalFlowMatcher

        # The base class's sampler is the matcher's own, less the transport solve that is made here.
        sample = ConditionalFlowMatcher.sample_location_and_conditional_flow
        while True:
            x0, x1 = (x[np.random.randint(len(x), size=self.batch)] for x in (early, late))  # noqa: NPY002
            plan = matcher.ot_sampler.get_map(x0, x1)
            pairs = np.reshape(matcher.ot_sampler.sample_map(plan, self.batch * self.reuse), (2, self.reuse, -1))
            for rows, columns in zip(*pairs, strict=True):
                t, x, flow, noise = sample(matcher, x0[rows], x1[columns], return_noise=True)
                yield t0 + (t1 - t0) * t, x, flow / (t1 - t0), noise / (t1 - t0)

    def _unit_of(self, cells: np.ndarray) -> float:
        # One scalar for all features, since scaling each on its own would change the transport plan.
        return np.sqrt(cells.var(0).mean())

    def _scaled(self, x: np.ndarray) -> Tensor:
        import torch

        return torch.tensor(((x - self._mean) / self._unit).astype(np.float32), device=self.device)


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed the global generators of torch and numpy, and hand the caller's states back afterwards."""
    import torch

    state = np.random.get_state()  # noqa: NPY002
    try:
        with torch.random.fork_rng(range(torch.cuda.device_count())):
            torch.manual_seed(seed)
            np.random.seed(seed % 2**32)  # noqa: NPY002
            yield
    finally:
        np.random.set_state(state)  # noqa: NPY002
