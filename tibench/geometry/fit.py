"""From two snapshots to trained geodesics: build the metric, train from each start, keep the lowest energy."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np
import torch
from torch import nn

from tibench.geometry.classifier import Classifier, fit_classifier
from tibench.geometry.density import Density, fit_density, fit_paper_density
from tibench.geometry.distances import Distance
from tibench.geometry.metrics import DataMetric, Euclidean, Finsler
from tibench.geometry.randomness import Randomness
from tibench.geometry.relevance import relevance_filter, type_means
from tibench.geometry.routes import Routes, regress_onto
from tibench.geometry.scaling import Scaling
from tibench.geometry.settings import RECIPES, Settings
from tibench.geometry.trainer import Geodesics, Trainer
from tibench.stages import reuse

#: The route start learns from this many blocks of this many Euclidean pairs.
ROUTE_BLOCKS, ROUTE_BLOCK_SIZE = 8, 128
#: The share of the steps after which the starts are compared. By then each has reached its basin.
RACE = 0.3


@dataclass(frozen=True, eq=False)
class Typing:
    """Cell types as the engine sees them.

    Attributes:
        labels: Each cell's type in range(types), source cells first. Every type has a cell.
        adjacency: A, shape (types, types).
    """

    labels: np.ndarray
    adjacency: np.ndarray


@dataclass(frozen=True)
class Energies:
    """The energy that training reached from the winning `start`, and that of straight lines between Euclidean pairs."""

    start: str = "straight"
    trained: float = 0.0
    straight: float = 0.0


class Problem:
    """Two snapshots, shape (cells, features), with the metric that `settings` describe fitted to them."""

    def __init__(
        self, source: np.ndarray, target: np.ndarray, typing: Typing | None, settings: Settings, seed: int, device: str
    ) -> None:
        self.settings, self.seed, self.device = settings, seed, device
        self.typing = typing if settings.lam > 0 else None
        scaling = Scaling.of(source, target)
        self._cells = scaling.apply(np.concatenate([source, target]), "cpu").numpy()
        self.trainer = Trainer(scaling.apply(source, device), scaling.apply(target, device), self._metric(), settings)

    def solve(self) -> tuple[Geodesics, Energies]:
        """Race the starts, and finish the one with the lower energy.

        Plain straight lines compete with the result, so a fit that diverged is never returned.
        """
        starts = {}
        if self.settings.start != "straight" and (routed := self.route_start()):
            starts["route"] = routed
        if self.settings.start != "route" or not starts:
            starts["straight"] = self._untrained()
        runs = {name: self.trainer.steps(start, self._randomness("training")) for name, start in starts.items()}

        winner = next(iter(starts))
        if len(starts) > 1:
            for run in runs.values():
                _advance(islice(run, round(RACE * self.settings.steps)))
            winner = min(starts, key=lambda name: self._energy(starts[name]))
        _advance(runs[winner])

        trained, straight = self._energy(starts[winner]), self._energy(Geodesics.straight())
        geodesics = starts[winner].frozen() if trained <= straight else Geodesics.straight()
        return geodesics, Energies(winner, trained, straight)

    def route_start(self) -> Geodesics | None:
        """Untrained geodesics bent along the lineage, or None if no coupled pair has a type between its ends."""
        if self.typing is None:
            return None
        labels, adjacency, rng = self.typing.labels, self.typing.adjacency, self._randomness("routes")
        routes = Routes(type_means(self._cells, labels) @ relevance_filter(self._cells, labels), adjacency)
        source, target = self.trainer.source, self.trainer.target
        rows, columns = self.trainer.couple(Distance(), ROUTE_BLOCKS, ROUTE_BLOCK_SIZE, rng)
        detours = routes.detours(labels[rows.cpu().numpy()], labels[len(source) + columns.cpu().numpy()])
        if not detours.any():
            return None
        geodesics = self._untrained()
        regress_onto(geodesics.curves, source[rows], target[columns], source.new_tensor(detours), rng)
        return geodesics

    def _metric(self) -> nn.Module:
        s, base = self.settings, Euclidean()
        if s.clusters:
            density = reuse(_density, self._cells, s.clusters, s.kappa, s.eps, s.recipe, self.seed, self.device)
            base = DataMetric(density, s.eps)
        if self.typing is None:
            return base
        labels, adjacency = self.typing.labels, self.typing.adjacency.astype(np.float32)
        classifier = reuse(_classifier, self._cells, labels, s.smoothing, s.calibrate, s.recipe, self.seed, self.device)
        return Finsler(base, classifier, torch.tensor(adjacency, device=self.device), s.lam)

    def _energy(self, geodesics: Geodesics) -> float:
        return self.trainer.energy(geodesics, self._randomness("energy"))

    def _untrained(self) -> Geodesics:
        return Geodesics.untrained(self._cells.shape[1], self.settings, self._randomness("weights"))

    def _randomness(self, stage: str) -> Randomness:
        return Randomness(self.seed, stage, self.device)


def _advance(steps: Iterable[None]) -> None:
    deque(steps, maxlen=0)


def _density(x: np.ndarray, clusters: int, kappa: float, eps: float, recipe: str, seed: int, device: str) -> Density:
    fit = {"least_squares": fit_density, "gradient": fit_paper_density}[RECIPES[recipe].density]
    return fit(torch.tensor(x, device=device), clusters, kappa, eps, Randomness(seed, "density", device))


def _classifier(
    x: np.ndarray, labels: np.ndarray, smoothing: float, calibrate: bool, recipe: str, seed: int, device: str
) -> Classifier:
    cells, answers = torch.tensor(x, device=device), torch.tensor(labels, device=device)
    rng = Randomness(seed, "classifier", device)
    return fit_classifier(cells, answers, int(labels.max()) + 1, smoothing, calibrate, RECIPES[recipe].classifier, rng)
