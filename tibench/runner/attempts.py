"""From an Attempt to its Result: fit in the method's workers, then score in the scorer's."""

import math
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

from tibench.digest import digest
from tibench.errors import Failure
from tibench.fingerprint.provenance import hardware
from tibench.results.records import Attempt, Result
from tibench.runner.jobs import Fit, FitJob, ScorerJob
from tibench.runner.loading import LoadedMethod
from tibench.runner.task_setup import TaskSetup
from tibench.scoring import PREDICTED_CELLS, Score
from tibench.scoring.forecast import Forecast, path_query
from tibench.task import Pair
from tibench.workers.jobs import Executor, Reply


def fit_and_score(
    setup: TaskSetup, method: LoadedMethod, attempt: Attempt, executor: Executor, timeout: float | None
) -> tuple[Result, str, Any]:
    """The result, the log and, for the first seed, the arrays for figures. It runs one job at a time."""

    def ask_scorer(call: str, *arguments: Any) -> Reply:
        return executor.execute(ScorerJob(fingerprint=setup.scoring, call=call, arguments=arguments), setup.for_scorer)

    def ask_once(call: str, *arguments: Any) -> Reply:
        mine: Future[Reply] = Future()
        if (verdict := setup.verdicts.setdefault(digest(call, arguments), mine)) is mine:
            try:
                mine.set_result(ask_scorer(call, *arguments))
            except BaseException as error:  # or a thread with the same question would wait for ever
                mine.set_exception(error)
        return verdict.result()

    def scored(fitted: Result, log: str, verdicts: list[Reply], figures: tuple = ()) -> tuple[Result, str, Any]:
        exhibit = ask_scorer(*figures) if attempt.seed == 0 else Reply()  # without it, the scores still stand
        log += "".join(reply.log for reply in (exhibit, *verdicts))
        return _with_verdicts(fitted, attempt, verdicts), log, exhibit.value

    if method.adapter is None:
        fitted = Result(metrics=attempt.metrics, hardware=hardware("cpu"))
        return scored(fitted, "", [ask_scorer("noise_reference", attempt.seed, attempt.metrics)], ("task_exhibit",))
    fits: dict[Pair, Fit] = {}
    failure, log = None, ""
    for fold, times in setup.times_by_fold(attempt.is_trial).items():
        job = FitJob(
            owner=setup.owner(method.key, fold),
            fingerprint=method.fingerprint,
            timeout=timeout,
            preload=method.preload,
            adapter=method.adapter,
            name=method.name,
            versions=method.declared.versions,
            preset=setup.board.setting.preset,
            params=attempt.params,
            seed=attempt.seed,
            times=times,
            n=PREDICTED_CELLS,
            path_query=None if attempt.is_trial else path_query(setup.train[fold]),
        )
        reply = executor.execute(job, setup.for_fits[fold])
        log += reply.log
        if reply.value:
            fits[fold.pair] = reply.value
        failure = failure or reply.failure or fits[fold.pair].failure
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
        return fitted, log, None
    if attempt.is_trial:
        return scored(fitted, log, [ask_once("validation", cells)])
    forecast = Forecast(cells, {pair: fit.paths for pair, fit in fits.items() if fit.paths is not None and not failure})
    # Scored apart, since many methods predict the same cells under every seed and draw only their paths.
    parts = [Forecast(cells), *([Forecast({}, forecast.paths)] if forecast.paths else [])]
    return scored(fitted, log, [ask_once("score", part, 0, attempt.metrics) for part in parts], ("exhibit", forecast))


def _with_verdicts(fitted: Result, attempt: Attempt, replies: list[Reply]) -> Result:
    for reply in replies:
        if failure := reply.failure or _not_finite(reply.value):
            failure = fitted.failure or replace(failure, reason=f"could not be scored: {failure.reason}")
            return replace(fitted, scores=(), failure=failure)
    if attempt.is_trial:
        return replace(fitted, validation_w1=replies[0].value["w1"], validation_energy=replies[0].value["energy"])
    scores = (replace(score, seed=attempt.seed) for reply in replies for score in reply.value)
    return replace(fitted, scores=(*scores, *fitted.scores))


def _not_finite(verdict: dict[str, float] | list[Score]) -> Failure | None:
    values = [(score.metric, score.value) for score in verdict] if isinstance(verdict, list) else verdict.items()
    return next((Failure(f"{metric} is {value}") for metric, value in values if not math.isfinite(value)), None)
