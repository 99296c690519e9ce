"""From two snapshots to trained geodesics: build the metric, train from each start, keep the lowest energy."""

from collections import deque
from collections.abc import Iterable, Sequence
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
from tibench.outliers import inliers
from tibench.stages import reuse

#: The route start learns from this many blocks of this many Euclidean pairs.
ROUTE_BLOCKS, ROUTE_BLOCK_SIZE = 8, 128
#: The share of the steps after which the starts are compared. By then each has reached its basin.
RACE = 0.3


@dataclass(frozen=True, eq=False)
class Typing:
    """Cell types as the engine sees them.

    Attributes:
        labels: Each cell's type in range(types), or -1 if it has none. Source cells come first, then target
            cells. Any cells beyond the end have no type.
        adjacency: A, shape (types, types).
    """

    labels: np.ndarray
    adjacency: np.ndarray

    def among(self, cells: np.ndarray) -> "Typing | None":
        """The typing of the cells that a mask marks, over the types that they have. None if they have none."""
        labels = np.pad(self.labels, (0, len(cells) - len(self.labels)), constant_values=-1)[cells]
        present = np.unique(labels[labels >= 0])
        renumbered = np.where(labels >= 0, np.searchsorted(present, labels), -1)
        return Typing(renumbered, self.adjacency[np.ix_(present, present)]) if len(present) else None


@dataclass(frozen=True)
class Energies:
    """The energy that training reached from the winning `start`, and that of straight lines between Euclidean pairs."""

    start: str = "straight"
    trained: float = 0.0
    straight: float = 0.0


class Problem:
    """Two snapshots, shape (cells, features), and the metric that `settings` describe. Far outliers train nothing.

    Args:
        others: Further snapshots. The metric is fitted to them too, and `typing` lists their cells last.
    """

    def __init__(
        self,
        source: np.ndarray,
        target: np.ndarray,
        typing: Typing | None,
        settings: Settings,
        seed: int,
        device: str,
        others: Sequence[np.ndarray] = (),
    ) -> None:
        self.settings, self.seed, self.device = settings, seed, device
        scaling, cells = Scaling.of(source, target), np.concatenate([source, target, *others])
        kept = inliers(source, target, *others)
        self._cells = scaling.apply(cells[kept], "cpu").numpy()
        self.typing = typing.among(kept) if typing is not None and settings.lam > 0 else None
        ends = source[kept[: len(source)]], target[kept[len(source) :][: len(target)]]
        self.trainer = Trainer(scaling.apply(ends[0], device), scaling.apply(ends[1], device), self._metric(), settings)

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
        typed = self._cells[labels >= 0], labels[labels >= 0]
        routes = Routes(type_means(*typed) @ relevance_filter(*typed), adjacency)
        source, target = self.trainer.source, self.trainer.target
        rows, columns = self.trainer.couple(Distance(), ROUTE_BLOCKS, ROUTE_BLOCK_SIZE, rng)
        first, last = labels[rows.cpu().numpy()], labels[len(source) + columns.cpu().numpy()]
        known = (first >= 0) & (last >= 0)
        if not known.any() or not (detours := routes.detours(first[known], last[known])).any():
            return None
        geodesics = self._untrained()
        pairs = torch.tensor(np.flatnonzero(known), device=self.device)
        regress_onto(geodesics.curves, source[rows[pairs]], target[columns[pairs]], source.new_tensor(detours), rng)
        return geodesics

    def _metric(self) -> nn.Module:
        s, base = self.settings, Euclidean()
        if s.clusters:
            density = reuse(_density, self._cells, s.clusters, s.kappa, s.eps, s.recipe, self.seed, self.device)
            base = DataMetric(density, s.eps, s.power)
        if self.typing is None:
            return base
        labels, adjacency = self.typing.labels, self.typing.adjacency.astype(np.float32)
        typed = self._cells[labels >= 0], labels[labels >= 0]
        classifier = reuse(_classifier, *typed, s.smoothing, s.calibrate, s.recipe, self.seed, self.device)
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
