"""Pickles of models whose method no other process could import: one from an adapter file, a script or a function."""

import sys

import cloudpickle

from tibench.registry.adapters import ADAPTER_MODULE


def pickled_with_code(value: object) -> bytes:
    """A pickle that holds such classes by value. `pickle.loads` reads it."""
    # cloudpickle sees to the rest itself, but takes the modules of the latest adapter file for importable ones.
    modules = []
    if ADAPTER_MODULE in sys.modules:
        loader = sys.modules[ADAPTER_MODULE].__loader__
        modules = [module for module in list(sys.modules.values()) if _loader_of(module) is loader]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(value)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _loader_of(module: object) -> object:
    return getattr(module, "__dict__", {}).get("__loader__")  # plain attribute access would wake a lazy module
