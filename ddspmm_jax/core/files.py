"""Paths as users write them, checked input files, and writes that cannot be left half done."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from ddspmm_jax.core.errors import InputError

MAX_TEXT_BYTES = 64 * 2**20  # scores and labels


def user_path(text: str | os.PathLike) -> Path:
    """Every path from a user passes here: a shell leaves the ~ in --out=~/run alone."""
    return Path(os.path.expanduser(text))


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
            f"{path} is {size / 2**20:.0f} MiB; the limit is {max_bytes // 2**20} MiB. "
            "Check that it is the right file, or split it."
        )
    return path


@contextlib.contextmanager
def atomic_file(path: Path) -> Iterator[IO[bytes]]:
    """A file that appears whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def save_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    with atomic_file(path) as file:
        np.savez(file, allow_pickle=False, **{name: np.asarray(value) for name, value in arrays.items()})


def load_arrays(path: Path) -> dict[str, np.ndarray]:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        return dict(arrays)
