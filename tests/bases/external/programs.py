"""A tiny program that needs only the standard library, and a tiny package for its environment."""

import sys
import zipfile
from textwrap import dedent

ADAPTER = """
from dataclasses import dataclass

from tibench import ExternalMethod


@dataclass
class Outside(ExternalMethod):
    name = "outside"
    program = "program.py"
    {body}

    speed: float = 1.0
"""
PROGRAM = """
import csv, json, os, pathlib, random, signal, subprocess, sys, time

HERE = pathlib.Path(__file__).parent
step, settings = sys.argv[1], json.load(open("settings.json"))
rows = lambda name: list(csv.reader(open(name, encoding="utf-8", newline="")))
write = lambda name, text: pathlib.Path(name).write_text(text)
if step == "fit":
    print(json.dumps(settings), file=open(HERE / "outside.journal", "a"))
else:
    write("predicted.csv", f"{settings.get('time', 0) * settings['speed']},{random.random()}\\n" * 4)
"""
OUR_PYTHON = f"python = {sys.executable!r}"


def write_method(folder, code="", body=OUR_PYTHON):
    """Write the adapter, and the program with `code` at its end."""
    (folder / "program.py").write_text(PROGRAM + dedent(code))
    (folder / "outside.py").write_text(ADAPTER.format(body=body))
    return folder / "outside.py"


def write_wheel(folder, name, version):
    """A package that pip installs with no registry."""
    path, info = folder / f"{name}-{version}-py3-none-any.whl", f"{name}-{version}.dist-info"
    with zipfile.ZipFile(path, "w") as wheel:
        wheel.writestr(f"{name}.py", f"VERSION = {version!r}")
        wheel.writestr(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        wheel.writestr(f"{info}/RECORD", "")
    return path
