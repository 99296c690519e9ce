"""The one scorer that every method goes through. Only it sees held-out cells."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import ThreadpoolController

from tibench.lineage import UNLABELLED
from tibench.method import Prediction
from tibench.scoring import METRICS, OBJECTIVES, VARIANCE_RATIO, Score
from tibench.scoring.cell_types import TypeClassifier, breaks_lineage, composition_error
from tibench.scoring.exhibit import SHOWN_PATHS, Plane
from tibench.scoring.forecast import Forecast
from tibench.scoring.kernels import KernelJudge
from tibench.scoring.population import Population
from tibench.scoring.redraws import Redraws, rounded
from tibench.scoring.wasserstein import transport

if TYPE_CHECKING:
    from tibench.split import Split
    from tibench.task import Task


class Scorer:
    """Scores forecasts on one split of a task, which must carry the true lineage.

    A value depends on the task, the split and the forecast alone, never on what was scored before.
    """

    def __init__(self, task: Task, split: Split) -> None:
        self.task = task
        self.split = split
        self.typed = task.typed
        self._truths: dict[float, _Truth] = {}
        # Scoring keeps to one thread: more would change the order of sums, and with it the last digits.
        self._threads = ThreadpoolController()

    def validation(self, cells: Mapping[float, Prediction]) -> dict[str, float]:
        """Each objective's mean over the validation times: what tuning minimises."""
        values = []
        with self._threads.limit(limits=1):
            for time, held in self.split.validation.items():
                predicted, truth = Population.of(cells[time].x, cells[time].weights), Population.of(held.x)
                values.append({"w1": transport(predicted, truth), **KernelJudge(truth).compare(predicted)})
        return {name: float(np.mean([one[name][0] for one in values])) for name in OBJECTIVES}

    def validation_w1(self, cells: Mapping[float, Prediction]) -> float:
        """The mean W1 over the validation times."""
        return self.validation(cells)["w1"]

    def score(self, forecast: Forecast, seed: int, metrics: Collection[str] = METRICS) -> list[Score]:
        """Test scores for the times that the forecast holds. `seed` only labels them."""
        scores: list[Score] = []
        with self._threads.limit(limits=1):
            for time, prediction in sorted(forecast.cells.items()):
                truth = self._truth(time)
                for metric, value, redrawn in truth.compare(Population.of(prediction.x, prediction.weights), metrics):
                    scores.append(Score(seed, float(time), metric, value, redrawn, truth.redraws.samples))
            if "lineage_violation" in metrics and forecast.paths and self.task.lineage is not None and self.typed:
                paths = np.concatenate([forecast.paths[pair] for pair in sorted(forecast.paths)])
                broken = breaks_lineage(self.classifier.probabilities(paths), self.classifier.types, self.task.lineage)
                share = float(broken.mean())
                redrawn = Redraws.of(len(broken), "paths").linear(share, broken)
                scores.append(Score(seed, None, "lineage_violation", share, redrawn))
        return scores

    def noise_reference(self, seed: int, metrics: Collection[str] = METRICS) -> list[Score]:
        """Score one random half of the test cells against the other, at each time that has two cells."""
        rng = np.random.default_rng(seed)
        scores: list[Score] = []
        for time, held in sorted(self.split.test.items()):
            if len(held.x) > 1:
                first, second = np.array_split(rng.permutation(held.x), 2)
                with self._threads.limit(limits=1):
                    truth = _Truth(self, second, Redraws.of(len(second), "half"))
                    results = truth.compare(Population.of(first), metrics)
                    scores += [Score(seed, float(time), metric, value) for metric, value, _ in results]
        return scores

    def exhibit(self, forecast: Forecast) -> dict[str, np.ndarray]:
        """What figures show of a forecast: `cells_I` at held-out time I; `paths_I` and `river_I` for train pair I."""
        arrays = {}
        for time, prediction in forecast.cells.items():
            arrays[f"cells_{self.task.held_out.index(time)}"] = self._plane.cells(prediction.x, prediction.weights)
        for pair, paths in forecast.paths.items():
            index, shown = self.task.train_pairs.index(pair), paths[:SHOWN_PATHS]
            arrays[f"paths_{index}"] = self._plane.project(shown)
            if self.typed:
                arrays[f"river_{index}"] = self.classifier.probabilities(shown).astype(np.float16)
        return arrays

    def task_exhibit(self) -> dict[str, np.ndarray]:
        """What figures show of the task: `types`, test `cells_I`, and the `source_I` and `target_I` of pair I."""
        arrays = {"types": np.array(self.classifier.types)} if self.typed else {}
        for index, time in enumerate(self.task.held_out):
            arrays[f"cells_{index}"] = self._plane.cells(self.split.test[time].x)
        for index, (source, target) in enumerate(self.task.train_pairs):
            arrays[f"source_{index}"] = self._plane.cells(self.task.snapshot(source).x)
            arrays[f"target_{index}"] = self._plane.cells(self.task.snapshot(target).x)
        return arrays

    @cached_property
    def classifier(self) -> TypeClassifier:
        """The neutral classifier behind the composition, the lineage score and the river plots."""
        labelled = self.task.cell_type != UNLABELLED
        return TypeClassifier(self.task.x[labelled], self.task.cell_type[labelled])

    @cached_property
    def _plane(self) -> Plane:
        return Plane(self.task.x)

    def _truth(self, time: float) -> _Truth:
        if time not in self._truths:
            held = self.split.test[time]
            self._truths[time] = _Truth(self, held.x, Redraws.of(len(held.x), float(time), held.sample))
        return self._truths[time]


class _Truth:
    """The true cells of one time, with the terms that every comparison to them shares."""

    def __init__(self, scorer: Scorer, x: np.ndarray, redraws: Redraws) -> None:
        self.scorer = scorer
        self.cells = Population.of(x)
        self.redraws = redraws

    def compare(
        self, predicted: Population, metrics: Collection[str]
    ) -> Iterator[tuple[str, float, tuple[float, ...]]]:
        """Each metric's name, its value, and its value under the redraws."""
        results = {"w1": transport(predicted, self.cells)} if "w1" in metrics else {}
        if "energy" in metrics or "mmd" in metrics:
            results |= self._kernels.compare(predicted)
        for metric, (value, influence) in results.items():
            if metric in metrics:
                yield metric, value, self.redraws.linear(value, influence[self.cells.rows])
        if "energy" in metrics and self.cells.variance > 0:
            yield VARIANCE_RATIO, predicted.variance / self.cells.variance, ()
        if "composition" in metrics and self.scorer.typed:
            shares = predicted.mass @ self.scorer.classifier.probabilities(predicted.x)
            true_shares = self._probabilities.mean(0)
            redrawn = composition_error(shares, true_shares + self.redraws.shifts @ self._probabilities)
            yield "composition", float(composition_error(shares, true_shares)), rounded(redrawn)

    @cached_property
    def _kernels(self) -> KernelJudge:
        return KernelJudge(self.cells)

    @cached_property
    def _probabilities(self) -> np.ndarray:
        return self.scorer.classifier.probabilities(self.cells.x)[self.cells.rows]
