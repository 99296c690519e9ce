"""Who takes part in a run: the methods asked for, the controls and the noise reference."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

from tibench.digest import digest
from tibench.errors import InputError, suggestion
from tibench.fingerprint.code import FIT_MODULES, Fingerprint
from tibench.registry import control_names, find_method
from tibench.registry.adapters import Adapter
from tibench.registry.declarations import Declarations, DescribeJob
from tibench.results.records import NOISE_REFERENCE
from tibench.runner.options import Options
from tibench.workers.jobs import Executor, Reply
from tibench.workers.process import import_limit


@dataclass(frozen=True)
class Participant:
    """A row of the leaderboard before any result.

    Attributes:
        source: None for the noise reference, which the scorer computes.
        broken: The failed attempt to load the source. The profile then holds only its label.
    """

    profile: Declarations
    fingerprint: Fingerprint
    source: Adapter | None = None
    broken: Reply | None = None

    @property
    def name(self) -> str:
        return self.profile.name

    @property
    def key(self) -> str:
        return digest(self.name, self.source and self.source.carried, self.fingerprint)


def assemble(sources: Sequence[Adapter], options: Options, pool: Executor) -> list[Participant]:
    """Describe the sources and add the controls, which `--set` reaches only if they were asked for by name."""
    controls = [control for control in map(find_method, control_names()) if control not in sources]
    preset, limit = options.preset, import_limit(options.timeout)
    jobs = [
        DescribeJob(owner=source.label + source.carried, source=source, preset=preset, settings=given, timeout=limit)
        for group, given in ((sources, options.settings), (controls, {}))
        for source in group
    ]
    threads = ThreadPoolExecutor(pool.slots())
    try:
        replies = list(threads.map(lambda job: job.answer(pool), jobs))
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
    participants = [
        participant
        for job, reply in zip(jobs, replies, strict=True)
        for participant in _participants(job.source, reply)
    ]
    _check_names(participants)
    _check_settings(options.settings, [participant for participant in participants if participant.source in sources])
    return [*participants, Participant(Declarations(NOISE_REFERENCE), Fingerprint.take(()))]


def _participants(source: Adapter, reply: Reply) -> Iterable[Participant]:
    if isinstance(reply.value, InputError):
        raise reply.value
    if reply.failure:
        failure = replace(reply.failure, reason=f"could not be loaded: {reply.failure.reason}")
        yield Participant(Declarations(source.label), Fingerprint.take(()), source, replace(reply, failure=failure))
    for profile in reply.value or ():
        fingerprint = Fingerprint.take((*FIT_MODULES, *source.imports, *profile.requires), source.package)
        yield Participant(profile, fingerprint, source)


def _check_names(participants: Iterable[Participant]) -> None:
    labels: dict[str, str] = {}
    for participant in participants:
        label = participant.source.label if participant.source else participant.name
        if participant.name in labels:
            raise InputError(
                f'{labels[participant.name]} and {label} both call their method "{participant.name}". Change `name` in one.'
            )
        labels[participant.name] = label


def _check_settings(settings: Mapping[str, Any], participants: Sequence[Participant]) -> None:
    if any(participant.broken for participant in participants):
        return  # the key may belong to the method that did not load
    known = sorted({key for participant in participants for key in participant.profile.keywords})
    for key in settings:
        if key not in known:
            raise InputError(
                f'--set: no method in this run has a hyperparameter "{key}".{suggestion(key, known)} '
                f"They have: {', '.join(known) or 'none'}."
            )
