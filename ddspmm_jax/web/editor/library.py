"""The results that the editor may open: those in the folder that it was given, and those that it has made."""

import functools
import itertools
import os
import threading
from pathlib import Path

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import user_path
from ddspmm_jax.io.results.folder import lies_inside
from ddspmm_jax.web.editor.session import Session


class Library:
    """The results that the editor may open."""

    def __init__(self, folder: str | os.PathLike) -> None:
        path = user_path(folder)
        if not path.is_dir():
            cause = "is not a folder" if path.exists() else "does not exist"
            raise InputError(f"{path} {cause}. Give the folder that `ddspmm estimate` wrote, or none.")
        path = path.resolve()
        self.first = path.name if (path / "estimate.json").exists() else None  # the one result that was given
        self.home = path.parent if self.first else path  # where new results go
        self._own = {self.first} if self.first else set()
        self._lock = threading.Lock()
        # A long piece takes much memory, so few stay open. `stamp` changes when the result does.
        self._open = functools.lru_cache(2)(lambda name, stamp: Session(self.home / name))
        self._stamps: dict[str, tuple[int, ...]] = {}

    def names(self) -> list[str]:
        """Their folders' names."""
        names = self._own if self.first else os.listdir(self.home)
        return sorted(
            name
            for name in names
            if (name.isprintable() and not name.startswith(".")) or name == self.first
            if os.path.isfile(self.home / name / "estimate.json") and lies_inside(self.home, name)
        )

    def session(self, name: str, refresh: bool = False) -> Session:
        """With `refresh`, the result is read again if its files have changed."""
        if name not in self.names():
            raise InputError(f"There is no result {name!r} here. Choose one from the editor's first page.")
        with self._lock:
            if refresh or name not in self._stamps:
                files = [self.home / name / "estimate.json", *sorted((self.home / name).glob("*.csv"))]
                self._stamps[name] = tuple(path.lstat().st_mtime_ns for path in files)
            return self._open(name, self._stamps[name])

    def new_folder(self, title: str) -> Path:
        """A place for a new result, which replaces nothing."""
        names = itertools.chain([title], (f"{title}-{number}" for number in itertools.count(2)))
        name = next(name for name in names if not os.path.lexists(self.home / name))
        self._own.add(name)
        return self.home / name
