"""The base of a method that is a separate program. docs/adding-a-method.md describes what the program must do."""

import glob
import inspect
import os
import re
import shutil
import sys
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from tibench.bases.external.environment import Environment, clean_variables, installed, package_name
from tibench.bases.external.files import read_numbers, write_data, write_numbers, write_settings
from tibench.digest import digest
from tibench.errors import MethodError
from tibench.fingerprint.imports import follow_file
from tibench.method import Method, Prediction, TrainData
from tibench.workers.process import death
from tibench.workers.program import run_program

#: The settings that the harness adds to the hyperparameters.
SUPPLIED = ("seed", "device", "source_time", "target_time", "time", "n")
#: Modules with a global generator, each with the function that seeds it. A worker seeds the same for any method.
SEEDERS = {"random": "seed", "numpy.random": "seed", "torch": "manual_seed"}
#: Seeds the global generators and then runs a Python program, with its folder at `place` on the import path.
LAUNCHER = """
import importlib, os, runpy, sys
del sys.argv[0], sys.path[0]
sys.path.insert({place}, os.path.dirname(sys.argv[0]))
for module, seeder in {seeders!r}:
    try:
        getattr(importlib.import_module(module), seeder)({seed})
    except ImportError:
        pass
runpy.run_path(sys.argv[0], run_name="__main__")
"""
#: How Python, torch, R, C++ and Java say it.
NO_MEMORY = re.compile(r"MemoryError|out of memory|allocate (memory|vector)|bad_alloc", re.IGNORECASE)
#: How many of its last lines are searched for the cause of a program's failure.
LAST_LINES = 8


class ExternalMethod(Method):
    """A method that runs `program fit` and then `program predict` in a folder of CSV files.

    The program never imports tibench, so it may be in any language, and need packages that clash with ours.
    """

    #: The program's file, relative to the adapter's. A `command` may do without one.
    program: ClassVar[str | Path] = ""
    #: Lines of a pip requirements file. The program runs in an environment that is built from them once.
    requirements: ClassVar[Sequence[str]] = ()
    #: An existing Python interpreter to use instead.
    python: ClassVar[str | Path] = ""
    #: What runs the program if it is not Python, such as ["Rscript"].
    command: ClassVar[Sequence[str]] = ()
    #: Patterns of further files that decide the results, relative to the adapter. Python's imports need no listing.
    sources: ClassVar[Sequence[str]] = ()
    #: Whether the program answers `paths` too.
    has_paths: ClassVar[bool] = False

    def __init_subclass__(cls, **keywords: Any) -> None:
        """Anchor what is relative now, while the file that defines the class is known."""
        super().__init_subclass__(**keywords)
        file = getattr(sys.modules.get(cls.__module__), "__file__", None)
        home, own = Path(file).absolute().parent if file else Path.cwd(), vars(cls)
        for key in ("requirements", "command", "sources"):
            if isinstance(own.get(key), str | Path):
                raise MethodError(f'{cls.__name__}: {key} is a list. Write {key} = ["{own[key]}"].')

        def anchored(path: str | Path) -> str:
            return str(home / os.path.expanduser(path))

        def executable(word: str | Path) -> str:
            return anchored(word) if os.sep in str(word) else str(word)

        if own.get("program"):
            cls.program = anchored(cls.program)
        if own.get("python"):
            cls.python = executable(cls.python)
        if own.get("command"):
            cls.command = [executable(cls.command[0]), *map(str, cls.command[1:])]
        if own.get("sources"):
            cls.sources = [os.path.join(glob.escape(str(home)), pattern) for pattern in cls.sources]

    @classmethod
    def why_unavailable(cls, asked: bool) -> str:
        if not (cls.program or cls.command):
            raise MethodError(f'{cls.name} names no program. Add program = "FILE" to the class.')
        if cls.program and not os.path.isfile(cls.program):
            raise MethodError(f"{cls.name} has no program at {cls.program}. Give its path from the adapter's folder.")
        for key in set(SUPPLIED) & set(inspect.signature(cls).parameters):
            raise MethodError(f'{cls.name}: the harness supplies the setting "{key}". Rename that hyperparameter.')
        if (environment := cls._environment()) and not environment.built:
            remedy = f"Ask for it by name, as in --method {cls.name}, and it is built once."
            return "" if asked else f"{cls.name} needs an environment of its own. {remedy}"
        for word in (cls.python, *cls.command[:1]):
            if word and not cls._find(word):
                remedy = f"Run: {cls.install}" if cls.install else "Install it, or give its full path in the adapter."
                return f"{cls.name} needs {word}. {remedy}"
        return ""

    @classmethod
    def set_up_worker(cls) -> None:
        if environment := cls._environment():
            environment.build()

    @classmethod
    def outside_versions(cls) -> Mapping[str, str]:
        """Digests of the code and of all packages, and the versions of those that the method names or imports."""
        code, imported = cls._code()
        versions = {"program": digest(code)[:12]}
        if cls.command and (executable := cls._find(cls.command[0])):
            versions[executable.name] = digest(executable.read_bytes())[:12]
        if python := cls._python():
            packages, named = installed(python), {"python", *map(package_name, (*cls.requirements, *imported))}
            versions |= {name: packages[name] for name in named & packages.keys()} | {"packages": digest(packages)[:12]}
        return {f"{cls.name}/{name}": version for name, version in versions.items()}

    def settings(self) -> dict[str, Any]:
        """What the program is told of the hyperparameters: by default, the attribute of each constructor keyword."""
        return {key: getattr(self, key) for key in inspect.signature(type(self)).parameters if hasattr(self, key)}

    def fit(self, data: TrainData, seed: int) -> None:
        if reason := self.why_unavailable(True):
            raise MethodError(reason)
        self.set_up_worker()
        self._folder = Path(tempfile.mkdtemp(prefix="tibench-"))
        weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        pair = {"source_time": float(data.source.time), "target_time": float(data.target.time)}
        self._settings = {**self.settings(), "seed": int(seed), "device": self.device, **pair}
        write_data(self._folder, data)
        self._run("fit")
        self.converged = not (self._folder / "unconverged").exists()
        if (notes := self._folder / "notes.txt").is_file():
            lines = notes.read_text(encoding="utf-8", errors="replace").splitlines()
            self.notes = [*self.notes, *filter(None, map(str.strip, lines))]

    def predict(self, time: float, n: int) -> Prediction:
        self._run("predict", time=float(time), n=int(n))
        cells, weights = read_numbers(self._folder / "predicted.csv", self._label), self._folder / "weights.csv"
        return Prediction(cells, read_numbers(weights, self._label).ravel() if weights.exists() else None)

    def paths(self, cells: np.ndarray, times: np.ndarray) -> np.ndarray | None:
        if not self.has_paths:
            return None
        write_numbers(self._folder / "path_cells.csv", cells)
        write_numbers(self._folder / "path_times.csv", times)
        self._run("paths")
        positions = read_numbers(self._folder / "predicted.csv", self._label)
        if len(positions) != len(cells) * len(times):
            raise MethodError(
                f"{self._label} wrote {len(positions):,} lines of paths; expected one for each of "
                f"{len(cells):,} cells at each of {len(times):,} times"
            )
        return positions.reshape(len(cells), len(times), -1)

    @property
    def _label(self) -> str:
        return Path(self.program or self.command[0]).name

    def _run(self, step: str, **asked: Any) -> None:
        for earlier in ("predicted.csv", "weights.csv"):
            (self._folder / earlier).unlink(missing_ok=True)
        write_settings(self._folder, self._settings | asked)
        variables = clean_variables() | {"PATH": self._path(), "PYTHONHASHSEED": "0", "PYTHONUNBUFFERED": "1"}
        command = [*(self.command or self._launcher()), *filter(None, [self.program]), step]
        code, output = run_program(command, self._folder, variables)
        if code:
            raise _failure(f"{self._label} {step}", code, output)

    def _launcher(self) -> list[str]:
        used = {"random", *(name.partition(".")[0] for name in self._code()[1])}
        seeders = [(module, seeder) for module, seeder in SEEDERS.items() if module.partition(".")[0] in used]
        # A module beside the program that imports tibench is an adapter, which must not hide the package of its name.
        place = "len(sys.path)" if "tibench" in used else "0"
        return [str(self._python()), "-c", LAUNCHER.format(place=place, seeders=seeders, seed=self._settings["seed"])]

    @classmethod
    def _code(cls) -> tuple[list[bytes], set[str]]:
        """The content of each file behind the program, and the modules that it imports."""
        texts, imported = follow_file(Path(cls.program), "__main__") if cls.program else ({}, set())
        code = [texts[name].code for name in sorted(texts)]
        for pattern in cls.sources:
            if not (files := sorted(filter(os.path.isfile, glob.glob(pattern, recursive=True)))):
                raise MethodError(f"{cls.name}: no file matches {pattern} in its sources")
            code += [Path(file).read_bytes() for file in files]
        return code, {*imported, *texts}

    @classmethod
    def _environment(cls) -> Environment | None:
        return Environment(cls.requirements) if not cls.python and (cls.requirements or not cls.command) else None

    @classmethod
    def _python(cls) -> Path | None:
        if environment := cls._environment():
            return environment.python
        return Path(found).absolute() if cls.python and (found := shutil.which(cls.python)) else None

    @classmethod
    def _path(cls) -> str:
        """The program's PATH, on which its environment's commands come first."""
        ours = os.environ.get("PATH", os.defpath)
        return f"{python.parent}{os.pathsep}{ours}" if (python := cls._python()) else ours

    @classmethod
    def _find(cls, word: str | Path) -> Path | None:
        return Path(found) if (found := shutil.which(word, path=cls._path())) else None


def _failure(what: str, code: int, output: str) -> Exception:
    """The error for a program's end. Where the machine was at fault, it is of a kind that a later run tries again."""
    lines = [line.strip() for line in output.splitlines() if line.strip()][-LAST_LINES:]
    # R follows its message with "Execution halted", and may break it after the colon.
    start = max((i for i, line in enumerate(lines) if re.match(r"[\w.]*(Error|Exception)\b", line)), default=-1)
    cause = " ".join(lines[start:]) if code > 0 else ""
    end = death(code)
    message = f"{what} {end.reason}: {cause}" if cause else f"{what} {end.reason}"
    if NO_MEMORY.search(cause):
        return MemoryError(message)
    return ChildProcessError(message) if end.transient or "No space left" in cause else MethodError(message)
