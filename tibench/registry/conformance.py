"""The checks that every method must pass, on a problem small enough to fit in seconds."""

import inspect
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tibench import stages
from tibench.digest import digest
from tibench.errors import MethodError, suggestion
from tibench.lineage import UNLABELLED, Lineage
from tibench.method import Method, Prediction, Snapshot, TrainData
from tibench.prediction import checked_paths, checked_prediction

#: Nothing here is round or equal, so that an adapter cannot pass by assuming times 0 and 1, or snapshots of one size.
SOURCE_TIME, TARGET_TIME, TIMES = 2.0, 6.0, (3.0, 5.5)
FEATURES, ASKED = 3, 200


@dataclass(frozen=True)
class Finding:
    """One check's outcome. `failure` explains what went wrong and how to mend it, and is empty on a pass."""

    check: str
    failure: str = ""


def sample_data() -> TrainData:
    """Stem cells that become neurons and glia by way of a progenitor."""
    rng = np.random.default_rng(0)
    centres = {"stem": (0, 0, 0), "progenitor": (2, 1, 0), "neuron": (4, 0, 1), "glia": (4, 1, -1)}

    def snapshot(time: float, **counts: int) -> Snapshot:
        types = np.repeat(list(counts), list(counts.values()))
        return Snapshot(time, np.array([centres[name] for name in types]) + rng.normal(0, 0.2, (len(types), 3)), types)

    lineage = Lineage([("stem", "progenitor"), ("progenitor", "neuron"), ("progenitor", "glia")])
    source = snapshot(SOURCE_TIME, stem=35, progenitor=6)
    return TrainData(source, snapshot(TARGET_TIME, progenitor=5, neuron=28, glia=20), lineage)


def check_method(method: type[Method], params: Mapping[str, Any] | None = None) -> Iterator[Finding]:
    """Run each check in turn on `method`, built with `params`. Checks that need a working fit wait for one."""
    subject = _Subject(method, params or {})
    yield _attempt("its hyperparameters are constructor keywords", subject.keywords)
    yield (fitted := _attempt("it predicts finite cells of the right shape", subject.predicts))
    if fitted.failure:
        return
    yield _attempt("its paths, if any, are finite and of the right shape", subject.paths)
    yield _attempt("it leaves its input unchanged", subject.input_unchanged)
    yield _attempt("the same seed gives the same cells", subject.repeats)
    if not method.needs_lineage:
        yield (plain := _attempt("it runs without a lineage, or sets needs_lineage = True", subject.without_lineage))
        if not (plain.failure or method.needs_types):
            yield _attempt("it runs without cell types, or sets needs_types = True", subject.without_types)
    yield _attempt("it runs on a fold, which has snapshots beyond the train pair", subject.on_fold)


def _attempt(check: str, run: Callable[[], None]) -> Finding:
    try:
        run()
    except MethodError as error:
        return Finding(check, str(error))
    except (Exception, SystemExit) as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename != __file__]
        return Finding(
            check, "".join([*traceback.format_list(frames), *traceback.format_exception_only(error)]).strip()
        )
    return Finding(check)


class _Subject:
    def __init__(self, method: type[Method], params: Mapping[str, Any]) -> None:
        self.method, self.params = method, params

    def keywords(self) -> None:
        accepted = inspect.signature(self.method).parameters
        spaces = [self.method.search_space, *(preset.search_space or {} for preset in self.method.presets.values())]
        settings = [*spaces, *self.method.always_try, *(preset.params for preset in self.method.presets.values())]
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in accepted.values()):
            for name in (name for setting in settings for name in setting if name not in accepted):
                raise MethodError(
                    f'"{name}" is tuned or preset, but the constructor does not take it.{suggestion(name, accepted)} '
                    "Declare it as an annotated field with a default, under @dataclass."
                )
        for name, choices in (entry for space in spaces for entry in space.items()):
            listed = isinstance(choices, Sequence) and not isinstance(choices, str) and len(choices) > 0
            if not listed and not type(choices).__module__.startswith("optuna"):
                raise MethodError(f'search_space["{name}"] must be a non-empty list or an Optuna distribution.')

    def predicts(self) -> None:
        self.method.set_up_worker()
        self.data = sample_data()
        self.fitted, self.predictions = self._run(self.data)

    def paths(self) -> None:
        cells, times = np.array([0, 7, 7, 40]), np.linspace(SOURCE_TIME, TARGET_TIME, 5)
        checked_paths(self.fitted.paths(cells, times), len(cells), len(times), FEATURES)

    def input_unchanged(self) -> None:
        if digest(self.data) != digest(sample_data()):
            raise MethodError("TrainData was altered. Work on a copy: write x = x - mean, not x -= mean.")

    def repeats(self) -> None:
        if digest(self._run(sample_data())[1]) != digest(self.predictions):
            raise MethodError(
                "two fits with one seed predicted different cells. Draw every random number from the seed, "
                "as with np.random.default_rng(seed) or torch.manual_seed(seed)."
            )

    def without_lineage(self) -> None:
        self._run(replace(sample_data(), lineage=None))

    def without_types(self) -> None:
        bare = [replace(cells, cell_type=np.full(len(cells.x), UNLABELLED)) for cells in sample_data().snapshots]
        self._run(TrainData(bare[0], bare[1]))

    def on_fold(self) -> None:
        data = sample_data()
        before = Snapshot(SOURCE_TIME - 1.5, data.source.x[:30] - 0.5, data.source.cell_type[:30])
        after = Snapshot(TARGET_TIME + 3, data.target.x[5:] + 0.5, data.target.cell_type[5:])
        self._run(replace(data, snapshots=(before, after)))

    def _run(self, data: TrainData) -> tuple[Method, list[Prediction]]:
        stages.forget()  # a reused stage would hide randomness that ignores the seed
        method = self.method(**self.params)
        method.fit(data, 0)
        return method, [checked_prediction(method.predict(time, ASKED), FEATURES) for time in TIMES]
