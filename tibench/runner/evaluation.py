"""From an Attempt to its Result: fit in the method's workers, then score in the scorer's."""

import math
from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tibench.digest import digest
from tibench.errors import Failure
from tibench.fingerprint.provenance import hardware
from tibench.results.result import Attempt, Result
from tibench.runner.fit_job import Fit, FitJob
from tibench.runner.participants import Participant
from tibench.runner.scoring_job import ScorerJob
from tibench.runner.task_setup import TaskSetup
from tibench.scoring import PREDICTED_CELLS, Score
from tibench.scoring.forecast import Forecast, path_query
from tibench.task import Pair
from tibench.workers.jobs import Executor, Reply, SharedData


@dataclass(frozen=True, eq=False)
class Evaluation:
    """An attempt that needs no more computing, though its verdict may await an identical forecast's."""

    attempt: Attempt
    fitted: Result
    log: str
    verdict: Future[Reply] | None = None
    exhibit: Mapping[str, np.ndarray] | None = None

    @property
    def ready(self) -> bool:
        return self.verdict is None or self.verdict.done()

    def outcome(self) -> tuple[Result, str]:
        """The result and the log."""
        if self.verdict is None:
            return self.fitted, self.log
        reply = self.verdict.result()
        failure = reply.failure or _not_finite(reply.value)
        if failure:
            failure = self.fitted.failure or replace(failure, reason=f"could not be scored: {failure.reason}")
            result = replace(self.fitted, scores=(), failure=failure)
        elif self.attempt.is_trial:
            result = replace(self.fitted, validation_w1=float(reply.value))
        else:
            scores = (replace(score, seed=self.attempt.seed) for score in reply.value)
            result = replace(self.fitted, scores=(*scores, *self.fitted.scores))
        return result, self.log + reply.log


class Evaluator:
    """Evaluates attempts on one setup, from any number of threads. Each thread has one job running at a time."""

    def __init__(self, setup: TaskSetup, executor: Executor, timeout: float | None) -> None:
        self._setup = setup
        self._executor = executor
        self._timeout = timeout
        self._verdicts: dict[str, Future[Reply]] = {}
        self._train_parcels = {pair: SharedData.of(data) for pair, data in setup.train.items()}
        self._scorer_parcel = SharedData.of((setup.task, setup.split))

    def evaluate(self, participant: Participant, attempt: Attempt) -> Evaluation:
        if participant.source is None:
            return self._noise_reference(attempt)
        fits: dict[Pair, Fit] = {}
        failure, log = None, ""
        for pair, times in self._setup.times_by_pair(attempt.is_trial).items():
            reply = self._fit(participant, attempt, pair, times)
            log += reply.log
            if reply.value:
                fits[pair] = reply.value
            failure = failure or reply.failure or fits[pair].failure
        seconds = Score(attempt.seed, None, "fit_seconds", sum(fit.seconds for fit in fits.values()))
        fitted = Result(
            scores=() if failure or attempt.is_trial else (seconds,),
            metrics=attempt.metrics,
            converged=all(fit.converged for fit in fits.values()),
            notes=tuple(dict.fromkeys(note for fit in fits.values() for note in fit.notes)),
            hardware=next((fit.hardware for fit in fits.values()), ""),
            failure=failure,
        )
        cells = {time: cells for fit in fits.values() for time, cells in fit.cells.items()}
        if not cells or (failure and attempt.is_trial):
            return Evaluation(attempt, fitted, log)
        if attempt.is_trial:
            return Evaluation(attempt, fitted, log, self._verdict(digest(cells), "validation_w1", cells))
        paths = {pair: fit.paths for pair, fit in fits.items() if fit.paths is not None and not failure}
        forecast = Forecast(cells, paths)
        verdict = self._verdict(digest(forecast, attempt.metrics), "score", forecast, attempt.seed, attempt.metrics)
        return self._with_exhibit(Evaluation(attempt, fitted, log, verdict), "exhibit", forecast)

    def _noise_reference(self, attempt: Attempt) -> Evaluation:
        verdict = self._verdict(attempt.key, "noise_reference", attempt.seed, attempt.metrics)
        fitted = Result(metrics=attempt.metrics, hardware=hardware("cpu"))
        return self._with_exhibit(Evaluation(attempt, fitted, "", verdict), "task_exhibit")

    def _fit(self, participant: Participant, attempt: Attempt, pair: Pair, times: tuple[float, ...]) -> Reply:
        assert participant.source is not None
        job = FitJob(
            owner=participant.key,
            fingerprint=participant.fingerprint,
            timeout=self._timeout,
            source=participant.source,
            name=participant.name,
            preset=self._setup.board.setting.preset,
            params=attempt.params,
            seed=attempt.seed,
            times=times,
            n=PREDICTED_CELLS,
            path_query=None if attempt.is_trial else path_query(self._setup.train[pair]),
        )
        return self._executor.execute(job, self._train_parcels[pair])

    def _verdict(self, forecast_key: str, call: str, *arguments: Any) -> Future[Reply]:
        """Ask the scorer, unless another attempt has already asked about the same forecast."""
        mine: Future[Reply] = Future()
        verdict = self._verdicts.setdefault(forecast_key, mine)
        if verdict is mine:
            mine.set_result(self._ask_scorer(call, *arguments))
        return verdict

    def _with_exhibit(self, evaluation: Evaluation, call: str, *arguments: Any) -> Evaluation:
        """Add the arrays for figures to the first seed. Without them, the scores still stand."""
        if evaluation.attempt.seed != 0:
            return evaluation
        reply = self._ask_scorer(call, *arguments)
        return replace(evaluation, exhibit=reply.value, log=evaluation.log + reply.log)

    def _ask_scorer(self, call: str, *arguments: Any) -> Reply:
        job = ScorerJob(fingerprint=self._setup.scoring, call=call, arguments=arguments)
        return self._executor.execute(job, self._scorer_parcel)


def _not_finite(verdict: float | list[Score]) -> Failure | None:
    values = [(score.metric, score.value) for score in verdict] if isinstance(verdict, list) else [("w1", verdict)]
    return next((Failure(f"{metric} is {value}") for metric, value in values if not math.isfinite(value)), None)
