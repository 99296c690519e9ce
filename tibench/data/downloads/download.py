"""Finding a source's files: in the data folder first, then in the cache, then on the network."""

import logging
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from tibench.data.downloads.archives import unpack
from tibench.data.downloads.cache import cache_folder, entry, fingerprint, sha256
from tibench.data.readers.spec import RemoteFile, SourceSection
from tibench.digest import digest
from tibench.errors import InputError

#: Seconds of silence after which a server counts as unreachable.
TIMEOUT = 30
CHUNK_BYTES = 1 << 16


def locate(source: SourceSection, data_dir: Path | None) -> dict[str, Path]:
    """The path of each file, or of each wanted member of an archive, by its name in the task file."""
    folder = None if data_dir is None else data_dir / source.name
    paths: dict[str, Path] = {}
    for file in source.files:
        unpacked = {name: path for name in file.members if (path := _look(folder, [name]))}
        if file.members and len(unpacked) == len(file.members):
            paths |= unpacked
            continue
        if path := _look(folder, [file.name, *map(_last_part, file.urls)]):
            _verify(path, file)
        else:
            path = _download(file, source.name, folder)
        paths |= _members(path, file.members, source.name) if file.members else {file.name: path}
    return paths


def _last_part(url: str) -> str:
    return urlsplit(url).path.rpartition("/")[2]


def _look(folder: Path | None, names: Sequence[str]) -> Path | None:
    """One of `names`, gzipped or not, in the folder or where unpacking an archive there would put it."""
    if folder is None:
        return None
    patterns = [f"{below}{name}{suffix}" for below in ("", "*/") for name in names for suffix in ("", ".gz")]
    return next((path for pattern in patterns for path in sorted(folder.glob(pattern)) if path.is_file()), None)


def _verify(path: Path, file: RemoteFile) -> None:
    if file.sha256 is not None and (found := sha256(path)) != file.sha256.lower():
        raise InputError(
            f"{path} has the wrong checksum: expected SHA-256 {file.sha256}, found {found}. "
            f"It is truncated or altered. Delete it, or replace it with {file.urls[0]}"
        )


def _members(archive: Path, names: list[str], source: str) -> dict[str, Path]:
    folder = cache_folder() / "unpacked" / source / digest(fingerprint(archive), names)
    return dict(zip(names, entry(folder, names, lambda partial: unpack(archive, names, partial)), strict=True))


def _download(file: RemoteFile, source: str, local: Path | None) -> Path:
    def fill(partial: Path) -> None:
        failures = []
        for url in file.urls:
            if (failure := _retrieve(url, file, partial)) is None:
                return
            failures.append(f"  {url} ({failure})")
        place = local or f"DIR/{source} and pass --data-dir DIR"
        raise InputError(
            "\n".join([f"Cannot download {file.name} from", *failures, f"Get it another way and put it in {place}"])
        )

    (path,) = entry(cache_folder() / "downloads" / source / digest(file.urls, file.sha256), [file.name], fill)
    _verify(path, file)
    return path


def _retrieve(url: str, file: RemoteFile, folder: Path) -> str | None:
    """Download one address into `folder`. Return what went wrong, if anything did."""
    import pooch
    import requests

    progress = _Progress(file.name)
    downloader = pooch.HTTPDownloader(progressbar=progress, chunk_size=CHUNK_BYTES, timeout=TIMEOUT)
    # pooch would announce a temporary path, and urge pinning a checksum that nobody has published.
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        pooch.retrieve(url, file.sha256, fname=file.name, path=folder, downloader=downloader)
    except requests.HTTPError as error:
        return str(error).partition(" for url")[0]
    except requests.RequestException:
        return "the transfer broke off" if progress.total or progress.bar is not None else "no connection"
    except ValueError:
        return f"wrong checksum: expected SHA-256 {file.sha256}"
    finally:
        logger.setLevel(level)
        progress.close()
    return None


class _Progress:
    """The progress bar that pooch drives. It announces the size as soon as the server has told it."""

    def __init__(self, name: str) -> None:
        self.name, self.total = name, 0
        self.bar: Any = None

    def update(self, done: int) -> None:
        from tqdm import tqdm

        if self.bar is None:
            size = tqdm.format_sizeof(self.total, "B") if self.total else "size unknown"
            print(f"Downloading {self.name} ({size})", file=sys.stderr)
            self.bar = tqdm(total=self.total or None, unit="B", unit_scale=True, mininterval=1)
        self.bar.update(min(done, self.total - self.bar.n) if self.total else done)

    def reset(self) -> None:
        """pooch resets a bar only to fill it again, which would erase its rate."""

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
