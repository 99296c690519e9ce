"""What `--task` and `--method` stand for. The controls and a reference join the methods."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

from tibench import registry
from tibench._internal.digest import digest
from tibench._internal.fingerprint.code import FIT_MODULES, Fingerprint
from tibench.errors import InputError, suggestion
from tibench.method import Method
from tibench.questions import question_named
from tibench.registry import control_names, find_method, lookup, method_names
from tibench.registry.adapters import Adapter, is_method
from tibench.registry.class_adapter import ClassAdapter
from tibench.registry.declarations import Declarations, DescribeJob
from tibench.runner.applicability import why_not_applicable
from tibench.runner.jobs import SCORER_PRELOAD, fit_preload
from tibench.runner.options import Options, as_word
from tibench.scoring.answer import Answer
from tibench.task import Task
from tibench.task.suites import PAPER_METHODS
from tibench.workers.in_process import threads_for
from tibench.workers.jobs import Executor, Preload, Reply
from tibench.workers.process import import_limit

TaskLike = str | Path | Task


@dataclass(frozen=True, eq=False)
class HandedIn:
    """Predictions that were made elsewhere. They stand in for a method, and are scored as its answers.

    Attributes:
        answers: One for each seed.
        command: The command that handed them in, for the row's provenance.
    """

    name: str
    answers: tuple[Answer, ...]
    command: str


MethodLike = str | Path | type[Method] | HandedIn


@dataclass(frozen=True)
class LoadedMethod:
    """A method, a control or a reference that is ready to run.

    Attributes:
        adapter: None for a row that the scorer computes, or that was handed in.
        broken: The failed attempt to load the adapter. Its declarations then hold only its label.
        implicit: It is a control or a reference that joined the run without being named.
        copied: The hyperparameters that `--params-from` gives it on one task, in place of tuning.
    """

    declared: Declarations
    fingerprint: Fingerprint
    adapter: Adapter | None = None
    broken: Reply | None = None
    implicit: bool = False
    copied: Mapping[str, Any] | None = None
    handed_in: HandedIn | None = None

    @property
    def name(self) -> str:
        """The name of its row. One of `--vary` shows the values, as in mine[residual=0]."""
        varied = " ".join(f"{key}={as_word(self.declared.fixed[key])}" for key in self.declared.varied)
        return f"{self.declared.name}[{varied}]" if varied else self.declared.name

    @property
    def preload(self) -> Preload:
        return fit_preload(self.adapter, self.declared.requires) if self.adapter else SCORER_PRELOAD

    @property
    def key(self) -> str:
        code_digest = None if self.adapter is None else self.adapter.code_digest
        return digest(self.declared.name, code_digest, self.declared.code, self.fingerprint, self.declared.versions)


def load_methods(
    given: Sequence[MethodLike],
    options: Options,
    pool: Executor,
    report: Callable[[str], None] = lambda line: None,
    set_up: bool = True,
) -> list[LoadedMethod]:
    """Describe the adapters and add the controls, which `--set` reaches only if they were asked for by name.

    Without `set_up`, a method that must first be set up is described as far as it can be, and cannot be run.
    """
    handed_in = [one for one in given if isinstance(one, HandedIn)]
    adapters, asked = _adapters([one for one in given if one not in handed_in], pool.isolated)
    controls = [control for control in map(find_method, control_names()) if control not in adapters]
    jobs = [
        DescribeJob(
            owner=adapter.label + adapter.code_digest,
            adapter=adapter,
            preset=options.preset,
            assignments=options.fixed if adapter in adapters else {},
            variations=options.varied if adapter in adapters else {},
            asked=adapter in asked,
            preload=fit_preload(adapter, ()),
            timeout=import_limit(options.timeout),
        )
        for adapter in adapters + controls
    ]
    threads = threads_for(pool, pool.slots())
    try:
        replies = list(threads.map(lambda job: job.answer(pool), jobs))
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
    described = [list(_loaded(job.adapter, reply)) for job, reply in zip(jobs, replies, strict=True)]
    methods = list(chain(*described))
    _check_names(methods)
    for flag, keys in (("--set", options.fixed), ("--vary", options.varied)):
        _check_keys(flag, keys, [method for method in methods if method.adapter in adapters])
    for index, job in enumerate(jobs):
        names = ", ".join(method.name for method in described[index] if method.declared.needs_set_up)
        if names and set_up:
            report(f"Setting up {names}, which happens once and can take minutes.")
            described[index] = list(_loaded(job.adapter, replace(job, set_up=True, timeout=None).answer(pool)))
    methods = [LoadedMethod(Declarations(one.name), Fingerprint.take(()), handed_in=one) for one in handed_in]
    return methods + [replace(method, implicit=method.adapter in controls) for method in chain(*described)]


def methods_for(task: Task, methods: Sequence[LoadedMethod]) -> list[LoadedMethod]:
    """The rows of a task's board: the methods as they are tuned for its question, and the controls that suit it."""
    rows = rows_for_question(task.question, methods)
    return [row for row in rows if not (row.implicit and row.adapter and why_not_applicable(row.declared, task))]


def rows_for_question(question: str, methods: Sequence[LoadedMethod]) -> list[LoadedMethod]:
    """The methods as they are tuned for a question, and the rows that its scorer computes."""
    rows = [replace(method, declared=method.declared.for_question(question)) for method in methods]
    by_scorer = question_named(question).scorer_rows
    return rows + [LoadedMethod(Declarations(name), Fingerprint.take(()), implicit=True) for name in by_scorer]


def _loaded(adapter: Adapter, reply: Reply) -> Iterable[LoadedMethod]:
    if isinstance(reply.value, InputError):
        raise reply.value
    if reply.failure:
        failure = replace(reply.failure, reason=f"could not be loaded: {reply.failure.reason}")
        yield LoadedMethod(Declarations(adapter.label), Fingerprint.take(()), adapter, replace(reply, failure=failure))
    for declared in reply.value or ():
        fingerprint = Fingerprint.take((*FIT_MODULES, *adapter.imports, *declared.requires), adapter.package)
        yield LoadedMethod(declared, fingerprint, adapter)


def _check_names(methods: Iterable[LoadedMethod]) -> None:
    labels: dict[str, str] = {}
    for method in methods:
        label = method.adapter.label if method.adapter else method.name
        if method.name in labels:
            raise InputError(
                f'{labels[method.name]} and {label} both call their method "{method.name}". Change `name` in one.'
            )
        labels[method.name] = label


def _check_keys(flag: str, keys: Iterable[str], methods: Sequence[LoadedMethod]) -> None:
    if any(method.broken for method in methods):
        return  # the key may belong to the method that did not load
    known = sorted({key for method in methods for key in method.declared.keywords})
    for key in keys:
        if key not in known:
            raise InputError(
                f'{flag}: no method in this run has a hyperparameter "{key}".{suggestion(key, known)} '
                f"They have: {', '.join(known) or 'none'}."
            )


def as_list(given: Any, flag: str) -> list[Any]:
    """One thing or a sequence of them as a list, with text split at its commas unless it names a file."""
    items = []
    for item in given if isinstance(given, list | tuple) else [given]:
        if isinstance(item, str) and not os.path.isfile(os.path.expanduser(item)):
            items += [part.strip() for part in item.split(",") if part.strip()]
        else:
            items.append(item)
    if not items:
        raise InputError(f"{flag} is empty. Give a name, or all.")
    return items


def as_flag_value(items: Iterable[TaskLike | MethodLike]) -> str:
    """The items as a command would give them, with no folders."""
    return ",".join(
        Path(item).name if isinstance(item, str | os.PathLike) else getattr(item, "name", "") for item in items
    )


def _adapters(methods: Sequence[MethodLike], for_workers: bool) -> tuple[list[Adapter], list[Adapter]]:
    """Every adapter, and those that were asked for by name rather than through "all"."""
    named = _expanded(methods, {"all": (), "paper": PAPER_METHODS})
    adapters: list[Adapter] = []
    asked = []
    for method in _expanded(methods, {"all": method_names(), "paper": PAPER_METHODS}):
        adapter = ClassAdapter.of(method, for_workers) if is_method(method) else find_method(method)
        if adapter not in adapters:
            adapters.append(adapter)
        if method in named:
            asked.append(adapter)
    return adapters, asked


def each_task(tasks: Sequence[TaskLike]) -> list[TaskLike]:
    """The tasks without repeats, with each suite replaced by its members."""
    any_names = any(isinstance(task, str) for task in tasks)
    return _expanded(tasks, lookup.task_groups() if any_names else {})  # finding the groups reads every task file


def load_tasks(tasks: Sequence[TaskLike], data_dir: Path | None, report: Callable[[str], None]) -> list[Task]:
    """Load every task now, so that a mistake in the last is not found after hours of training on the first."""
    loaded: dict[str, Task] = {}
    for given in each_task(tasks):
        if not isinstance(given, str | os.PathLike | Task):
            raise InputError(f"A task is a name, a .toml file or a Task; found a {type(given).__name__}.")
        try:
            found = [given] if isinstance(given, Task) else registry.get_tasks(given, data_dir)
        except InputError as error:
            if given not in registry.task_plugins() or "all" not in tasks:
                raise
            report(f"{given} is left out. {error}")
            continue
        for task in found:
            if loaded.setdefault(task.name, task) is not task:
                raise InputError(f'Two tasks are named "{task.name}". Change `name` in one.')
    return list(loaded.values())


def _expanded(items: Iterable[Any], groups: Mapping[str, Sequence[str]]) -> list[Any]:
    """The items without repeats, with the name of each group replaced by its members."""
    expanded: dict[object, Any] = {}
    for item in items:
        members = groups.get(item, [item]) if isinstance(item, str) else [item]
        for member in members:
            expanded[member if isinstance(member, str) else id(member)] = member
    return list(expanded.values())
