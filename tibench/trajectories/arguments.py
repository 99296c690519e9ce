"""Checks on the arguments of `tibench.fit`, so that none is ignored in silence."""

import inspect
import warnings
from collections.abc import Mapping
from typing import Any

from tibench.bases.geodesic import GeodesicMethod
from tibench.bases.spline import SplineMethod
from tibench.errors import InputError, suggestion
from tibench.method import Method
from tibench.registry import missing_requirement
from tibench.runner.options import PRESETS, check_count, check_seconds
from tibench.trajectories.course import Course

#: Hyperparameters of a geodesic method that act only through the lineage penalty, and only through the data metric.
_OF_LAM, _OF_CLUSTERS = ("smoothing", "calibrate"), ("kappa", "eps")
#: Those that act only through training.
_OF_TRAINING = ("steps", "batch", "coupling", "euclidean_ot", "recipe", "start")


def check_common(data: Mapping[str, Any] | None, preset: str, seed: int) -> None:
    if preset not in PRESETS:
        raise InputError(f'Unknown preset "{preset}". Choose fast or paper.')
    check_count("seed", seed, 0)
    if not isinstance(data, Mapping | None):
        raise InputError(f'data takes a dict such as {{"layer": "counts"}}; found a {type(data).__name__}.')
    for key in sorted({"time", "cell_type", "features", "lineage"}.intersection(data or ())):
        raise InputError(f"{key} is an argument of fit itself. Move it out of data.")
    if (data or {}).get("sample") is not None:
        raise _idle("sample", "fit holds out no sample")


def check_auto(preset: str, time_budget: float | None, params: Mapping[str, Any]) -> None:
    check_seconds("time_budget", time_budget)
    for name in [*params, *["preset"] * (preset != "fast")]:
        raise InputError(f'method="auto" chooses its own settings, so it takes no {name}. Remove it, or name a method.')


def check_method(
    adapter: type[Method], lineage: Any, preset: str, time_budget: float | None, params: Mapping[str, Any]
) -> None:
    """What can be known of a named method before the cells are read."""
    if not (isinstance(adapter, type) and issubclass(adapter, Method)):
        raise InputError(f'method takes "auto", a name, a file or a Method class; found {adapter!r}.')
    if missing := missing_requirement(adapter) or adapter.why_unavailable(True):
        raise InputError(missing)
    if adapter.needs_lineage and lineage is None:
        raise InputError(f'{adapter.name} needs a lineage. Pass lineage=[("parent", "child"), ...], or method="auto".')
    if time_budget is not None:
        raise _idle("time_budget", 'only method="auto" compares methods')
    if preset != "fast" and not (preset in adapter.presets and adapter.presets[preset].params.keys() - params.keys()):
        raise _idle("preset", f'"{preset}" sets nothing in {adapter.name}')
    accepted = inspect.signature(adapter).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in accepted.values()):
        for name in sorted(params.keys() - accepted):
            raise InputError(f'{adapter.name} has no hyperparameter "{name}".{suggestion(name, accepted)}')


def check_use(method: Method, course: Course, params: Mapping[str, Any], data: Mapping[str, Any]) -> None:
    """Refuse what these cells give nothing to act on, and warn of what the method's own setting switches off.

    The latter is no error, so that one call can serve a loop over methods or over tuned settings.
    """
    if method.needs_types and not course.types:
        raise InputError(f'{method.name} needs cell types. Set cell_type, or method="auto", which needs none.')
    idle: list[str] = []
    reads_lineage = method.needs_lineage or not type(method).__module__.startswith("tibench.methods.")
    if isinstance(method, SplineMethod):
        for name in ("lam", "obedience"):
            if params.get(name) and course.lineage is None:
                raise _idle(name, "there is no lineage")
        if params.get("curve") and len(course.times) == 2:
            raise _idle("curve", "a curve needs a third time")
        strengths = method.strengths
        idle += () if strengths.density or (strengths.lam and course.lineage) else _OF_TRAINING
        reads_lineage = bool(strengths.lam or strengths.obedience)
    elif isinstance(method, GeodesicMethod):
        lam, clusters = method.settings.lam, method.settings.clusters
        idle += (
            (() if lam else _OF_LAM) + (() if clusters else _OF_CLUSTERS) + (() if lam or clusters else _OF_TRAINING)
        )
        reads_lineage = method.needs_lineage or bool(lam)
    unused = [name for name in params if name in idle]
    if course.lineage is not None and not reads_lineage and data.get("keep_types") != "lineage":
        unused.append("lineage")
    if unused:
        warnings.warn(f"With this setting, {method.name} makes no use of {', '.join(unused)}.", stacklevel=3)


def _idle(name: str, reason: str) -> InputError:
    return InputError(f"{name} has no effect, since {reason}. Remove it.")
