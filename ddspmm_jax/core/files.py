"""Paths as users write them, checked input files, and writes that cannot be left half done."""

import contextlib
import hashlib
import itertools
import json
import os
import re
import uuid
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import filelock
import numpy as np

from ddspmm_jax.core.errors import InputError, rounded_up
from ddspmm_jax.core.stopping import tidied

MAX_TEXT_BYTES = 64 * 2**20  # scores and labels
_DEEPEST_JSON = 64
# What `load_arrays` and `load_json` raise for a missing or damaged file, and a NamedTuple for other names.
DAMAGED = (OSError, EOFError, ValueError, TypeError, NotImplementedError, zipfile.BadZipFile,
           MemoryError, RecursionError, OverflowError)  # fmt: skip


def user_path(text: str | os.PathLike) -> Path:
    """Every path from a user passes here: a shell leaves the ~ in --out=~/run alone."""
    if re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", os.fsdecode(text)):
        raise InputError(
            f"{os.fsdecode(text)} is an address, and only paths can be used. "
            "Mount the storage as a folder, as gcsfuse or s3fs does, or use a local path and copy."
        )
    return Path(os.path.expanduser(system_name(os.fsdecode(text))))


def system_name(name: str) -> str:
    """The name for the file system: in UTF-8 where the locale lacks one of its letters."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        return os.fsdecode(name.encode(errors="surrogateescape"))
    return name


def existing_file(source: str | os.PathLike, max_bytes: int | None = None) -> Path:
    """The path of a file that is there, can be read and is not empty."""
    path = user_path(source)
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        size = path.stat().st_size
        if not path.is_file():
            raise InputError(f"{path} is a pipe or a device. Save its content to a file first.")
        path.open("rb").close()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path and its rights.") from None
    if not size:
        raise InputError(f"{path} is empty. Copy or export it again.")
    if max_bytes and size > max_bytes:
        raise InputError(
            f"{path} is {rounded_up(size / 2**20)} MiB; the limit is {max_bytes // 2**20} MiB. "
            "Check that it is the right file, or split it."
        )
    return path


def as_text(data: bytes, declared: str = "") -> str:
    """A user's file, in the encoding that it declares, or else in UTF-8, UTF-16, UTF-32 or Windows-1252."""
    from bs4 import UnicodeDammit

    return (
        UnicodeDammit(data, user_encodings=[declared or json.detect_encoding(data), "cp1252"]).unicode_markup
        or ""
    )


@contextlib.contextmanager
def atomic_file(path: Path) -> Iterator[IO[bytes]]:
    """A file that appears whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name[:64]}.{uuid.uuid4().hex}.partial")  # hosts share process numbers
    try:
        with partial.open("wb") as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def save_text(path: Path, text: str) -> None:
    """Writes the file in UTF-8, whole or not at all."""
    with atomic_file(path) as file:
        file.write(text.encode())


def save_json(path: Path, content: Any, default: Callable[[Any], Any] | None = None) -> None:
    """Writes the file whole or not at all. `default` is as in `json.dumps`."""
    save_text(path, json.dumps(content, indent=2, default=default) + "\n")


def load_json(path: Path) -> Any:
    """Raises ValueError too for nesting that no file of ours has, and that would overflow a later stack."""
    level = [content := json.loads(path.read_bytes())]
    for _ in range(_DEEPEST_JSON):
        nested = (x.values() if isinstance(x, dict) else x for x in level if isinstance(x, dict | list))
        if not (level := list(itertools.chain.from_iterable(nested))):
            return content
    raise ValueError("it nests too deeply")


def check_version(what: object, version: float, newest: int) -> None:
    """Refuses a format that is later than the `newest` one that this release reads."""
    if version > newest:
        raise InputError(
            f"{what} has format version {version}, and this release reads up to {newest}. Upgrade ddspmm-jax."
        )


@contextlib.contextmanager
def locked(path: Path, wait: bool = True) -> Iterator[bool]:
    """Yields whether this process alone holds the file, which exists meanwhile. A kill frees it."""

    def remove() -> None:
        with contextlib.suppress(OSError):
            path.unlink()

    while True:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            file = path.open("ab")
        except (FileNotFoundError, FileExistsError):
            if (os.path.lexists(path.parent) and not path.parent.is_dir()) or path.is_symlink():
                raise
            continue  # the last holder has just removed the folder
        with file:
            mine = True
            with contextlib.suppress(OSError):  # a file system without locks
                mine = filelock.lock_descriptor(file.fileno(), blocking=wait)
            if not mine:
                yield False
                return
            if _names(path, file.fileno()):
                with tidied(remove):
                    yield True
                return


def _names(path: Path, descriptor: int) -> bool:
    """Whether the path still leads to the open file, which its last holder may have removed."""
    try:
        return os.path.samestat(path.stat(), os.fstat(descriptor))
    except FileNotFoundError:
        return False


def save_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Writes an .npz file whole or not at all, with no pickles."""
    with atomic_file(path) as file:
        np.savez(file, allow_pickle=False, **{name: np.asarray(value) for name, value in arrays.items()})


def load_arrays(path: Path) -> dict[str, np.ndarray]:
    """Reads an .npz file, and refuses pickles."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        return dict(arrays)


def file_key(text: str) -> str:
    """A short file name that stands for any text."""
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:24]
