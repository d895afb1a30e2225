"""Replace a result in a folder all at once, and leave the user's own files alone.

A hidden manifest lists the files that a result consists of. Only those are ever replaced or removed.
"""

import contextlib
import itertools
import json
import logging
import os
import shutil
import tempfile
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import user_path

ESTIMATE_FILES = ("estimate.json", "mix.wav", "notes.csv", "performance.mid", "aligned.mid", "report.html")
RENDER_FILES = ("render.json", "mix.wav")
_MANIFEST = ".ddspmm-files.json"


def check_writable(folder: str | os.PathLike, names: Collection[str] = ()) -> None:
    """Refuse, before any long work, a folder that cannot take a result with files of these names."""
    folder = user_path(folder)
    with _explained(folder):
        with tempfile.TemporaryDirectory(prefix=".ddspmm-", dir=_nearest_folder(folder)):
            pass
        if names:
            _check_free(folder, names, _read_manifest(folder))


@contextlib.contextmanager
def replacing(folder: str | os.PathLike) -> Iterator[Path]:
    """Yield an empty folder to write into. If the block succeeds, its files replace the earlier result."""
    folder = user_path(folder)
    with _explained(folder):
        # On the target's own file system, where a move is a rename.
        work = Path(tempfile.mkdtemp(prefix=".ddspmm-", dir=_nearest_folder(folder)))
        staging, retired = work / "new", work / "old"
        try:
            staging.mkdir()
            yield staging
            files = sorted(path for path in staging.rglob("*") if path.is_file())
            new = {path.relative_to(staging).as_posix(): _checksum(path) for path in files}
            (staging / _MANIFEST).write_text(json.dumps(new, indent=1), encoding="utf-8")
            if folder.exists():
                _swap(folder, staging, retired, new)
                shutil.rmtree(retired, ignore_errors=True)
            else:
                _move(staging, folder)
        finally:
            # If even undoing a swap failed, the only copy of the earlier files is in there.
            if not any(path.is_file() for path in retired.rglob("*")):
                shutil.rmtree(work, ignore_errors=True)


def was_edited(folder: Path, name: str) -> bool:
    """Whether one of a result's files is known to have changed since it was written."""
    listed = _read_manifest(folder)
    return name in listed and _checksum(folder / name) != listed[name]


def lies_inside(folder: Path, name: str) -> bool:
    """Whether a relative path stays in the folder, also after following links."""
    return (folder / name).resolve().is_relative_to(folder.resolve())


@contextlib.contextmanager
def _explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write the result ({error.strerror or error}). Check the free space and "
            "the permissions, close programs that have its files open, or choose another folder."
        ) from error


def _nearest_folder(folder: Path) -> Path:
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is not a folder, so the result cannot go there. Choose another name.")
    return nearest


def _checksum(path: Path) -> int:
    checksum = 0
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            checksum = zlib.crc32(block, checksum)
    return checksum


def _read_manifest(folder: Path) -> dict[str, int]:
    """The earlier result's files that are still there. Without a readable list, all files are the user's."""
    try:
        listed = json.loads((folder / _MANIFEST).read_text(encoding="utf-8"))
        return {
            name: checksum
            for name, checksum in listed.items()
            if not Path(name).is_absolute()
            and ".." not in Path(name).parts
            and lies_inside(folder, name)
            and (folder / name).is_file()
        }
    except (OSError, ValueError, AttributeError):
        return {}


def _check_free(folder: Path, names: Collection[str], old: Collection[str]) -> None:
    if "estimate.json" in old and "estimate.json" not in names:
        raise InputError(f"{folder} holds an estimate, which this would replace. Choose another folder.")
    for name in names:
        obstacles = [folder / name] if name not in old and os.path.lexists(folder / name) else []
        for parent in Path(name).parents[:-1]:
            if (folder / parent).is_symlink() or (folder / parent).is_file():
                obstacles.append(folder / parent)
        if obstacles:
            raise InputError(
                f"{obstacles[-1]} is not part of an earlier result, and would be overwritten. "
                "Move it, or choose another folder for the result."
            )


def _swap(folder: Path, staging: Path, retired: Path, new: dict[str, int]) -> None:
    old = _read_manifest(folder)
    _check_free(folder, new, old)
    edited = {name: _spare_name(folder / name) for name in old if _checksum(folder / name) != old[name]}
    leaving = [*old, _MANIFEST] if (folder / _MANIFEST).exists() else [*old]
    moves = [(folder / name, edited.get(name, retired / name)) for name in leaving]
    moves += [(staging / name, folder / name) for name in (_MANIFEST, *new)]
    done = []
    try:
        for source, target in moves:
            _move(source, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            _move(target, source)
        raise
    finally:
        parents = {parent for name in (*old, *new) for parent in Path(name).parents[:-1]}
        for parent in sorted(parents, reverse=True):
            with contextlib.suppress(OSError):  # it is not empty
                (folder / parent).rmdir()
    for name, kept in edited.items():
        logging.getLogger(__name__).warning("%s had been edited. It is kept as %s.", folder / name, kept.name)


def _spare_name(path: Path) -> Path:
    names = (path.with_name(f"{path.name}.edited-{number}") for number in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.rename(target)
