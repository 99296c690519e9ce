"""From names, files and entry points to methods."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tibench.errors import InputError, suggestion
from tibench.fingerprint.imports import locate
from tibench.method import Method
from tibench.registry.adapters import Adapter, FileAdapter, ModuleAdapter, is_method
from tibench.registry.groups import METHOD_GROUP, built_in, plugins
from tibench.results.records import CONTROL_PREFIX

if TYPE_CHECKING:
    from tibench.registry.summary import Summary


def method_names() -> list[str]:
    """What `--method all` stands for: built-in methods and plug-ins, without the controls."""
    return [name for name in method_adapters() if not name.startswith(CONTROL_PREFIX)]


def control_names() -> list[str]:
    """The controls that join every run."""
    return [name for name in _built_in_methods() if name.startswith(CONTROL_PREFIX)]


def method_adapters() -> dict[str, Adapter]:
    """Every registered method. Nothing is imported, and a plug-in cannot take a built-in name."""
    sources = _built_in_methods()
    for point in plugins(METHOD_GROUP):
        module, _, attribute = point.value.partition(":")
        sources.setdefault(point.name, ModuleAdapter.of(point.name, module.strip(), attribute.strip()))
    return sources


def find_method(given: str | Path | type[Method]) -> Adapter:
    """Resolve a name, an adapter file or a class without running any of its code."""
    if isinstance(given, type) and is_method(given):
        from tibench.registry.class_adapter import ClassAdapter

        return ClassAdapter.of(given)
    if not isinstance(given, str | Path):
        raise InputError(f"A method is a name, a .py file or a subclass of Method (not an instance); found {given!r}.")
    if isinstance(given, Path) or given.endswith(".py"):
        return FileAdapter.read(Path(given).expanduser())
    if own := _built_in_methods().get(given):  # looking for plug-ins reads every installed package
        return own
    sources = method_adapters()
    if given not in sources:
        raise InputError(
            f'There is no method "{given}".{suggestion(given, sources)} '
            f"Choose from {', '.join(method_names())}, or give an adapter as FILE.py."
        )
    return sources[given]


def load_method(name_or_file: str | Path) -> type[Method]:
    """Import one method into this process."""
    classes = find_method(name_or_file).classes()
    if len(classes) > 1:
        names = ", ".join(cls.name for cls in classes)
        raise InputError(f"{name_or_file} defines several methods ({names}). Put each in a file of its own.")
    return classes[0]


def missing_requirement(cls: type[Method] | Summary) -> str | None:
    """Why the method cannot run here and what to do about it, or None if it can."""
    missing = [module for module in cls.requires if locate(module) is None]
    if not missing:
        return None
    remedy = f"Run: {cls.install}" if cls.install else "Install it in this environment."
    return f"{cls.name} needs {', '.join(missing)}. {remedy}"


def build_method(
    cls: type[Method], preset: str = "fast", params: Mapping[str, Any] | None = None, device: str = "cpu"
) -> Method:
    """Construct a method from its preset's keywords, overridden by `params`."""
    preset_params = cls.presets[preset].params if preset in cls.presets else {}
    method = cls(**{**preset_params, **(params or {})})
    object.__setattr__(method, "device", device)  # an adapter may be a frozen dataclass
    return method


def _built_in_methods() -> dict[str, Adapter]:
    return {name: ModuleAdapter.of(name, f"{METHOD_GROUP}.{name}") for name in built_in(METHOD_GROUP, ".py")}
