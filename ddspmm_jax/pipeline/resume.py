"""Finished segments on disk, so that an interrupted run goes on."""

import contextlib
import shutil
import time
from pathlib import Path

from ddspmm_jax.core.files import DAMAGED, file_key, load_arrays, save_arrays
from ddspmm_jax.methods.method import Solution

_KEPT_S = 30 * 86400  # of a run that nobody has gone on with


def forget(folder: Path) -> None:
    """Removes a `SegmentStore`'s folder once its result is saved, and any abandoned one beside it."""
    with contextlib.suppress(OSError):
        shutil.rmtree(folder, ignore_errors=True)
        for other in folder.parent.iterdir():
            if other.is_dir() and other.stat().st_mtime < time.time() - _KEPT_S:
                shutil.rmtree(other, ignore_errors=True)


class SegmentStore:
    """The solutions of `count` segments, by number in `found`. The text `inputs` differs when they would."""

    def __init__(self, folder: Path | None, inputs: str, count: int) -> None:
        self.count = count
        self.found: dict[int, Solution] = {}
        self._stem = folder and folder / file_key(inputs)
        for number in range(count if folder else 0):
            with contextlib.suppress(*DAMAGED):  # it is missing, or was cut short by a power cut
                params, diagnostics = map(load_arrays, self._paths(number))
                self.found[number] = Solution(tuple(params.values()), diagnostics)

    def _paths(self, number: int) -> list[Path]:
        return [Path(f"{self._stem}-{number}-{name}.npz") for name in Solution._fields]

    def keep(self, number: int, solution: Solution) -> None:
        """Also on disk, unless the cache is full or read-only."""
        self.found[number] = solution
        if self._stem:
            params_path, diagnostics_path = self._paths(number)
            with contextlib.suppress(OSError):
                save_arrays(params_path, {str(k): x for k, x in enumerate(solution.params)})
                save_arrays(diagnostics_path, solution.diagnostics)

    def in_order(self) -> list[Solution]:
        """All of the solutions, once each is found."""
        return [self.found[number] for number in range(self.count)]
