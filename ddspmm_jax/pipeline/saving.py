"""An estimate into a folder of outputs."""

import os
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tqdm import tqdm

from ddspmm_jax.estimates.estimate import Estimate
from ddspmm_jax.io.results.bars import write_bars
from ddspmm_jax.io.results.description import write_description
from ddspmm_jax.io.results.estimate import write_audio, write_tables
from ddspmm_jax.io.results.folder import check_writable, replacing
from ddspmm_jax.io.results.notes import write_notes
from ddspmm_jax.io.results.outputs import chosen_outputs, reserved_names
from ddspmm_jax.io.results.performance import write_performance
from ddspmm_jax.io.results.recorded import write_curves
from ddspmm_jax.io.results.stems import write_stems
from ddspmm_jax.io.scores.midi.writing import write_midi
from ddspmm_jax.web.report.writing import write_report


def _write_midi(estimate: Estimate, folder: Path) -> None:
    write_performance(estimate, folder / "performance.mid")
    write_midi(estimate.score.retimed(lambda time_s: time_s + estimate.start_s), folder / "aligned.mid")


def _write_stems(estimate: Estimate, folder: Path) -> None:
    write_stems(estimate, folder / "stems")
    write_curves(estimate, folder)


_FROM_RECORDING = ("stems", "report")
_WRITERS: dict[str, Callable[[Estimate, Path], None]] = {
    "notes": lambda estimate, folder: write_notes(estimate, folder / "notes.csv"),
    "bars": lambda estimate, folder: write_bars(estimate, folder / "bars.csv"),
    "parameters": write_tables,
    "audio": write_audio,
    "stems": _write_stems,
    "midi": _write_midi,
    "report": lambda estimate, folder: write_report(estimate, folder / "report.html"),
}


def save_estimate(
    estimate: Estimate, folder: str | os.PathLike, outputs: Collection[str] | None, progress: bool
) -> None:
    """`Estimate.save`."""
    chosen = [name for name in chosen_outputs(outputs) if estimate.recording or name not in _FROM_RECORDING]
    check_writable(folder, reserved_names(chosen))
    with replacing(folder) as staging, ThreadPoolExecutor(1) as pool:
        write_description(estimate, staging)
        # The stems take longest, and only the report needs them, so the others are written beside them.
        beside = {x: pool.submit(_WRITERS[x], estimate, staging) for x in chosen if x not in _FROM_RECORDING}
        for name in tqdm(sorted(chosen, key=beside.__contains__), "saving", disable=not progress):
            if name in beside:
                beside[name].result()
            else:
                _WRITERS[name](estimate, staging)
