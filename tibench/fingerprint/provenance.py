"""Descriptions of a run that can be published: they name no folder and no host."""

import os
import platform
import re
import shlex
import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

_FOLDERS = re.compile(r"(?<![\w.:/)\]])/(?:[^\s/'\"]+/)+")


def without_folders(text: str) -> str:
    """Shorten every absolute path in the text to its last part."""
    return _FOLDERS.sub("", text)


def command_line(flags: Iterable[tuple[str, object]]) -> str:
    """The `tibench run` command with these flags, leaving out those that are None."""
    words = [word for flag, value in flags if value is not None for word in (f"--{flag}", str(value))]
    return shlex.join(["tibench", "run", *map(without_folders, words)])


def hardware(device: str) -> str:
    """This machine's processor, and its GPU if `device` is one."""
    description = f"{_processor()}, {os.cpu_count()} cores, {platform.system()}"
    if device == "cpu":
        return description
    torch = sys.modules.get("torch")
    return f"{description}, {torch.cuda.get_device_name(device) if torch and 'cuda' in device else device}"


@cache
def _processor() -> str:
    with suppress(OSError):
        if model := re.search(r"^model name\s*: (.+)", Path("/proc/cpuinfo").read_text(), re.MULTILINE):
            return " ".join(model[1].split())
    return platform.machine()
