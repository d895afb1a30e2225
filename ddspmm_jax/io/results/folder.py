"""Replace a result in a folder all at once, and leave the user's own files alone.

A hidden manifest lists the files that a result consists of. Only those are ever replaced or removed.

A result is written into a hidden folder, `.ddspmm-saving`, and then moved in. What happens if:

- The disk fills, or the command is stopped or killed while it writes: the earlier result stays whole. The
  same command saves again without estimating again, and removes what was left.
- Ctrl-C, SIGTERM or SIGHUP comes while files are moved in: the move is completed first.
- SIGKILL comes then: the folder has no `estimate.json` until the next command that opens it or saves into it
  completes the move.
- Two saves into one folder meet: one waits for the other, and the later result stays.
"""

import contextlib
import itertools
import json
import logging
import os
import shutil
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import locked, user_path
from ddspmm_jax.core.stopping import deferred_signals, tidied
from ddspmm_jax.io.results.outputs import reserved_names

ESTIMATE_FILES = reserved_names(None)
RENDER_FILES = ("render.json", "mix.wav")
_MANIFEST = ".ddspmm-files.json"
_WORK = ".ddspmm-saving"
_DESCRIPTIONS = ("estimate.json", "render.json")


def check_writable(folder: str | os.PathLike, names: Collection[str] = ()) -> None:
    """Refuse, before any long work, a folder that cannot take a result with files of these names."""
    folder = user_path(folder)
    with _explained(folder), _workplace(folder):
        if names:
            _check_free(folder, names, _read_manifest(folder))


@contextlib.contextmanager
def replacing(folder: str | os.PathLike) -> Iterator[Path]:
    """Yield an empty folder to write into. If the block succeeds, its files replace the earlier result."""
    folder = user_path(folder)
    with _explained(folder), _workplace(folder) as work:
        staging = work / "new"
        staging.mkdir()
        yield staging
        new = {name: _checksum(staging / name) for name in _files_in(staging)}
        (staging / _MANIFEST).write_text(json.dumps(new, indent=1), encoding="utf-8")
        if work.parent == folder:
            _swap(folder, work)
        elif not _moved_whole(staging, folder):  # someone has made the folder meanwhile
            with _workplace(folder) as inner:
                staging.rename(inner / "new")
                _swap(folder, inner)


def finish_saving(folder: Path) -> None:
    """If files are being exchanged, wait for that. If the process was killed at it, complete it."""
    if (folder / _WORK / "old").is_dir():
        with _explained(folder), _workplace(folder):
            pass


def is_whole(folder: Path) -> bool:
    """Whether every file of a result is there."""
    finish_saving(folder)
    listed = _listed(folder)
    return bool(listed) and len(listed) == len(_read_manifest(folder))


@contextlib.contextmanager
def _workplace(folder: Path) -> Iterator[Path]:
    """An empty hidden folder that one save at a time holds. It has one name, so the next save tidies it."""
    beside = f"{_WORK}-{zlib.crc32(os.fsencode(folder.resolve())):08x}"
    while True:
        # On the target's own file system, where a move is a rename.
        nearest = _nearest_folder(folder)
        work = folder / _WORK if nearest == folder else nearest / beside
        for left in (parent / beside for parent in folder.absolute().parents):
            if left != work.absolute() and os.path.isdir(left):
                with contextlib.suppress(OSError), _held(left, wait=False):
                    pass
        with _held(work):
            if work.parent == folder or not folder.exists():
                yield work
                return


@contextlib.contextmanager
def _held(work: Path, wait: bool = True) -> Iterator[None]:
    if any(path.is_symlink() for path in (work, work / "new", work / "old", work / "lock")):
        raise InputError(f"{work} is or holds a link, so it is not of a save. Remove it.")

    def remove_staged() -> None:
        if not (work / "old").exists():  # if even undoing a swap failed, the next save completes it
            shutil.rmtree(work / "new", ignore_errors=True)

    def remove_work() -> None:
        with contextlib.suppress(OSError):  # another save is waiting in it
            work.rmdir()

    with tidied(remove_work), locked(work / "lock", wait) as mine:
        if not mine:
            yield
            return
        if work.name == _WORK and (work / "old").is_dir():
            _swap(work.parent, work)
        remove_staged()
        with tidied(remove_staged):
            yield


def _moved_whole(staging: Path, folder: Path) -> bool:
    if not folder.exists():
        try:
            _move(staging, folder)
            return True
        except OSError:
            if not folder.is_dir():
                raise
    return False


def _files_in(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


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


def _listed(folder: Path) -> dict[str, int]:
    """Without a readable list, all files are the user's."""
    try:
        return dict(json.loads((folder / _MANIFEST).read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return {}


def _read_manifest(folder: Path) -> dict[str, int]:
    """The earlier result's files that are still there."""
    try:
        return {
            name: checksum
            for name, checksum in _listed(folder).items()
            if not Path(name).is_absolute()
            and ".." not in Path(name).parts
            and lies_inside(folder, name)
            and (folder / name).is_file()
        }
    except (OSError, ValueError, TypeError):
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


def _swap(folder: Path, work: Path) -> None:
    """Old files out, new files in. `work/old` exists meanwhile, and a second call goes on from any move."""
    staging = work / "new"
    retired = work / "old"
    resumed = retired.exists()
    new = _files_in(staging)
    # The old list leaves last and the new one comes first, so where the new one is tells the stage.
    old = _read_manifest(folder) if _MANIFEST in new else {}
    _check_free(folder, [name for name in new if name != _MANIFEST], old)
    edited = {name: _spare_name(folder / name) for name in old if _checksum(folder / name) != old[name]}
    # A result is known by its description, so a folder never has that without its other files.
    leaving = sorted(old, key=lambda name: name not in _DESCRIPTIONS)
    leaving += [_MANIFEST] if _MANIFEST in new and (folder / _MANIFEST).exists() else []
    coming = sorted(new, key=lambda name: (name != _MANIFEST, name in _DESCRIPTIONS))
    moves = [(folder / name, edited.get(name, retired / name)) for name in leaving]
    moves += [(staging / name, folder / name) for name in coming]
    done = []
    with deferred_signals():
        retired.mkdir(exist_ok=True)
        try:
            for source, target in moves:
                _move(source, target)
                done.append((source, target))
        except BaseException:
            for source, target in reversed(done):
                _move(target, source)
            if not resumed:
                shutil.rmtree(retired)
            raise
        finally:
            parents = {parent for name in (*old, *new) for parent in Path(name).parents[:-1]}
            for parent in sorted(parents, reverse=True):
                with contextlib.suppress(OSError):  # it is not empty
                    (folder / parent).rmdir()
        shutil.rmtree(retired)
        shutil.rmtree(staging, ignore_errors=True)
        for name, kept in edited.items():
            message = "%s had been edited. It is kept as %s."
            logging.getLogger(__name__).warning(message, folder / name, kept.name)


def _spare_name(path: Path) -> Path:
    names = (path.with_name(f"{path.name}.edited-{number}") for number in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.rename(target)
