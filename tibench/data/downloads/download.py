"""Finding a source's files: in the data folder first, then in the cache, then on the network."""

import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import urlsplit

from tibench.data.downloads.archives import unpack
from tibench.data.downloads.cache import cache_folder, entry, fingerprint, sha256
from tibench.data.readers.spec import RemoteFile, SourceSection
from tibench.digest import digest
from tibench.errors import InputError


def locate(source: SourceSection, data_dir: Path | None) -> dict[str, Path]:
    """The path of each file, or of each wanted member of an archive, by its name in the task file."""
    paths: dict[str, Path] = {}
    for file in source.files:
        owner = file.source or source.name
        folder = None if data_dir is None else data_dir / owner
        unpacked = {name: path for name in file.members if (path := _look(folder, [name]))}
        if file.members and len(unpacked) == len(file.members):
            paths |= unpacked
            continue
        if path := _look(folder, [file.name, *map(_last_part, file.urls)]):
            _verify(path, file)
        else:
            path = _download(file, owner, folder)
        paths |= _members(path, file.members, owner) if file.members else {file.name: path}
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
    folder = cache_folder() / "downloads" / source / digest(file.urls, file.sha256)
    unfinished = Path(f"{folder}.unfinished")  # Outlives a failed run, unlike the folder that `fill` is given.

    def fill(partial: Path) -> None:
        from tibench.data.downloads.transfer import Transfer, TransferError

        unfinished.mkdir(exist_ok=True)
        transfers = [Transfer(url, file, unfinished) for url in file.urls]
        failures: list[str] = []
        for transfer in sorted(transfers, key=lambda transfer: -transfer.held):
            if failures:
                print(f"Trying another address, after{failures[-1][1:]}", file=sys.stderr)
            try:
                transfer.finish().rename(partial / file.name)
            except TransferError as error:
                failures.append(f"  {transfer.url} ({error})")
            else:
                shutil.rmtree(unfinished)
                return
        lines = [f"Cannot download {file.name} from", *failures]
        if any(transfer.held for transfer in transfers):
            lines.append(f"What arrived is kept in {unfinished}. Run again to resume, if the server allows it.")
        place = local or f"DIR/{source} and pass --data-dir DIR"
        raise InputError("\n".join([*lines, f"Get it another way and put it in {place}"]))

    (path,) = entry(folder, [file.name], fill)
    _verify(path, file)
    return path
