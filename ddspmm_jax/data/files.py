"""The checks that every input file gets first."""

import os
from pathlib import Path

from ddspmm_jax.errors import InputError

MAX_TEXT_BYTES = 64 * 2**20  # scores and labels


def existing_file(source: str | os.PathLike, max_bytes: int | None = None) -> Path:
    """The path of a file that is there, can be read and is not empty."""
    path = Path(os.path.expanduser(source))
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
