"""Time, memory and disk of `tibench run --task mouse_blood --method all`, from the download to the last table.

python -m benchmarks.atlas [--fraction 1] [--scratch DIR] [--archive FILE] [FLAGS OF tibench run]

The atlas is generated at its real size, and served from this machine. Its counts are random, so THE SCORES MEAN
NOTHING. Further flags go to the command, as in `--method cfm,mfm --trials 0 --seeds 1`. Without them it has the default
budget. Generating the atlas takes 9 GB of scratch space. Linux only.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import psutil

from benchmarks.streaming import TASKS, peak_gb, write_source

TASK = "mouse_blood"
ARCHIVE = "atlas_data.tar.gz"
PREPARING_LIMIT_GB = 0.5
LEFT_LIMIT_MB = 100
SECONDS_BETWEEN_SAMPLES = 0.5


def write_archive(path: Path, fraction: float, scratch: Path) -> None:
    """Generate the atlas, in the layout of the published archive."""
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        write_source(TASK, Path(folder), fraction)
        packed = Path(folder, ARCHIVE)
        with tarfile.open(packed, "w:gz", compresslevel=1) as tar:
            tar.add(Path(folder, TASK), "atlas")
        shutil.move(packed, path)


@contextmanager
def serving(folder: Path) -> Iterator[str]:
    """Serve a folder on the loopback interface, and give its address."""
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def write_task(folder: Path, address: str) -> Path:
    """The built-in task file, with the local server as its only address."""
    text = (TASKS / f"{TASK}.toml").read_text(encoding="utf-8")
    path = folder / f"{TASK}.toml"
    path.write_text(re.sub(r"(?s)urls = \[.*?\]", f'urls = ["{address}/{ARCHIVE}"]', text), encoding="utf-8")
    return path


@dataclass
class Usage:
    """What a command and its workers have used, sampled while they run. Sizes are in bytes.

    Attributes:
        cpu_by_process: The workers are not the command's own children, so the system does not add them up.
        preparing_cpu, preparing_memory: Those of the command's own process, until the cells are in the cache.
        memory: The most that all processes held at once, with shared pages counted once.
        disk: The most that the cache held at once, with the scratch file that has no name.
    """

    cpu_by_process: dict[int, float] = field(default_factory=dict)
    preparing_cpu: float = 0
    preparing_memory: float = 0
    memory: int = 0
    disk: int = 0

    def sample(self, command: psutil.Process, cache: Path) -> None:
        memory = 0
        for process in [command, *command.children(recursive=True)]:
            with suppress(psutil.Error):
                self.cpu_by_process[process.pid] = sum(process.cpu_times()[:2])
                memory += process.memory_full_info().pss
        self.memory = max(self.memory, memory)
        unnamed = 0
        for link in Path(f"/proc/{command.pid}/fd").iterdir():
            target = os.readlink(link)
            if target.startswith(str(cache)) and target.endswith("(deleted)"):
                unnamed += link.stat().st_size
        self.disk = max(self.disk, folder_bytes(cache) + unnamed)
        if not any(cache.glob("cells/*/cells.npz")):
            self.preparing_cpu = self.cpu_by_process[command.pid]
            self.preparing_memory = peak_gb(command.pid) * 1e9


def folder_bytes(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def run_and_measure(flags: list[str], cache: Path) -> tuple[int, Usage]:
    """The exit status of `tibench run` with an empty cache and no data folder, and what it used."""
    environment = {name: value for name, value in os.environ.items() if name != "TIBENCH_DATA"}
    environment |= {"TIBENCH_CACHE": str(cache), "no_proxy": "127.0.0.1"}
    usage = Usage()
    with subprocess.Popen([sys.executable, "-m", "tibench", "run", *flags], env=environment) as command:
        while command.poll() is None:
            with suppress(psutil.Error, OSError, IndexError):  # a process or a file may go while it is looked at
                usage.sample(psutil.Process(command.pid), cache)
            time.sleep(SECONDS_BETWEEN_SAMPLES)
    return command.returncode, usage


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--fraction", type=float, default=1, help="the share of the atlas's cells to generate")
    parser.add_argument("--scratch", type=Path, help="where to write the files, which are deleted afterwards")
    parser.add_argument("--archive", type=Path, help="keep the generated atlas in this file, or take it from there")
    parser.add_argument("--method", default="all")
    arguments, further = parser.parse_known_args()

    with tempfile.TemporaryDirectory(dir=arguments.scratch) as name:
        folder = Path(name).resolve()
        site = folder / "site"
        site.mkdir()
        archive = arguments.archive or folder / ARCHIVE
        if not archive.exists():
            print("Generating the atlas.", file=sys.stderr)
            write_archive(archive, arguments.fraction, folder)
        (site / ARCHIVE).symlink_to(archive.resolve())
        start = time.perf_counter()
        with serving(site) as address:
            flags = ["--task", str(write_task(folder, address)), "--method", arguments.method, *further]
            status, usage = run_and_measure([*flags, "--out", str(folder / "run")], folder / "cache")
        seconds = time.perf_counter() - start
        downloaded = sum(path.stat().st_size for path in folder.glob(f"cache/downloads/*/*/{ARCHIVE}"))
        left = folder_bytes(folder / "cache") - downloaded
        figures = {
            "Time": f"{seconds:.0f} s",
            "CPU time": f"{sum(usage.cpu_by_process.values()):.0f} s",
            "CPU time until the cells are prepared": f"{usage.preparing_cpu:.0f} s",
            "Peak memory of preparing": f"{usage.preparing_memory / 1e9:.3f} GB (limit {PREPARING_LIMIT_GB:g})",
            "Peak memory of all processes": f"{usage.memory / 1e9:.2f} GB",
            "The archive": f"{downloaded / 1e9:.2f} GB",
            "Peak disk, with the archive": f"{usage.disk / 1e9:.2f} GB",
            "Left in the cache beside the archive": f"{left / 1e6:.0f} MB (limit {LEFT_LIMIT_MB})",
            "The run folder": f"{folder_bytes(folder / 'run') / 1e6:.0f} MB",
        }
    print("\n| Measure | Value |\n|---|---:|")
    for measure, value in figures.items():
        print(f"| {measure} | {value} |")
    print("\nThe counts are random, so the scores above mean nothing.")
    is_over = usage.preparing_memory > PREPARING_LIMIT_GB * 1e9 or left > LEFT_LIMIT_MB * 1e6
    if is_over:
        print("A figure is over its limit.")
    return status or int(is_over)


if __name__ == "__main__":
    sys.exit(main())
