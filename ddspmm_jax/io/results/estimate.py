"""The folder that an estimate is saved as."""

import dataclasses
import json
import os
import re
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from tqdm import tqdm

from ddspmm_jax.core import VERSION
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.estimate import BaseEstimate, voice_fields
from ddspmm_jax.core.files import DAMAGED, check_version, load_arrays, load_json, save_arrays, user_path
from ddspmm_jax.core.grid import Grid
from ddspmm_jax.core.instruments import is_letter
from ddspmm_jax.core.score import MARKS, Bar, Part, Score
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.io.report.writing import write_report
from ddspmm_jax.io.results.bars import write_bars
from ddspmm_jax.io.results.folder import check_writable, finish_saving, lies_inside, replacing
from ddspmm_jax.io.results.notes import write_notes
from ddspmm_jax.io.results.outputs import chosen_outputs, reserved_names
from ddspmm_jax.io.results.parameters import read_parameters, write_parameters, written_pitch_at
from ddspmm_jax.io.results.performance import write_performance
from ddspmm_jax.io.results.recorded import write_curves
from ddspmm_jax.io.results.stems import write_stems
from ddspmm_jax.io.results.wav import write_wav
from ddspmm_jax.io.scores.midi.writing import write_midi

FORMAT_VERSION = 2
_NOTATION = "notation.musicxml"
# Version 1 made a player of every voice, and had no bars.
_MISSING_IN_VERSION_1 = {"version": "0.1.0", "bars": [], "diagnostics": {}}
_MOST_S, _MOST_DB = 40 * 3600, 300  # the longest score, stretched tenfold; and what float32 can square
_RANGES = {
    "start_s": (0, 1e6),
    "decay_s": (0, 60),
    "reverb_db": (-_MOST_DB, 60),
    "envelope_db": (-120, 120),
    "tuning_cents": (-1200, 1200),
    "drift_cents": (-1200, 1200),
    "departure": (-127, 127),
    "velocity": (0, 127),
}


class Estimate(BaseEstimate):
    """What each player did, with the means to store it."""

    def save(
        self, folder: str | os.PathLike, *, outputs: Collection[str] | None = None, progress: bool = False
    ) -> None:
        """Write the result, or only some of its `outputs`. Stems and the report need the recording."""
        chosen = [
            name for name in chosen_outputs(outputs) if self.recording or name not in ("stems", "report")
        ]
        check_writable(folder, reserved_names(chosen))
        with replacing(folder) as staging, ThreadPoolExecutor(1) as pool:
            _write_json(staging / "estimate.json", _describe(self))
            # The stems take longest, and only the report needs them, so the others are written beside them.
            beside = {
                name: pool.submit(_WRITERS[name], self, staging) for name in chosen if name not in _SLOW
            }
            for name in tqdm(sorted(chosen, key=beside.__contains__), "saving", disable=not progress):
                beside[name].result() if name in beside else _WRITERS[name](self, staging)


def _write_tables(estimate: BaseEstimate, folder: Path) -> None:
    for voice, name in enumerate(_table_names(estimate.score)):
        (folder / name).parent.mkdir(exist_ok=True)
        write_parameters(estimate, voice, folder / name)
    if estimate.score.notation:
        (folder / _NOTATION).write_bytes(estimate.score.notation.encode(errors="replace"))
    if estimate.draws:
        save_arrays(folder / "draws.npz", estimate.draws._asdict())
    if estimate.model is not None:
        from ddspmm_jax.io.models import save_model  # only a model needs JAX

        save_model(estimate.model, folder / "model")


def _write_midi(estimate: BaseEstimate, folder: Path) -> None:
    write_performance(estimate, folder / "performance.mid")
    write_midi(estimate.score.retimed(lambda time_s: time_s + estimate.start_s), folder / "aligned.mid")


def _write_stems(estimate: BaseEstimate, folder: Path) -> None:
    write_stems(estimate, folder / "stems")
    write_curves(estimate, folder)


_SLOW = ("stems", "report")
_WRITERS: dict[str, Callable[[BaseEstimate, Path], None]] = {
    "notes": lambda estimate, folder: write_notes(estimate, folder / "notes.csv"),
    "bars": lambda estimate, folder: write_bars(estimate, folder / "bars.csv"),
    "parameters": _write_tables,
    "audio": lambda estimate, folder: _write_audio(estimate, folder),
    "stems": _write_stems,
    "midi": _write_midi,
    "report": lambda estimate, folder: write_report(estimate, folder / "report.html"),
}


def _table_names(score: Score) -> list[str]:
    return [
        f"voices/{label}_{number + 1}.csv" if number else f"{label}.csv"
        for label, voices in zip(score.labels, score.players, strict=True)
        for number in range(len(voices))
    ]


def write_render(estimate: BaseEstimate, folder: Path) -> None:
    """Only the synthesized sources and their sum."""
    _write_audio(estimate, folder)
    marker = {
        "format_version": FORMAT_VERSION,
        "version": VERSION,
        "sources": estimate.labels,
        "settings": estimate.settings,
    }
    _write_json(folder / "render.json", marker)


def load_estimate(folder: str | os.PathLike) -> Estimate:
    """Read a saved estimate. Its parameters come from the CSV files, with any edits made there."""
    folder = user_path(folder)
    finish_saving(folder)
    path = _member(folder, "estimate.json")
    if not path.is_file():
        raise InputError(
            f"{folder} is not an estimate: it has no estimate.json. "
            "Give the folder that `ddspmm estimate` wrote."
        )
    try:
        stored = _MISSING_IN_VERSION_1 | load_json(path)
        check_version(path, stored["format_version"], FORMAT_VERSION)
        fields = _stored_fields(stored)
        samples, features = int(stored["samples"]), int(stored["timbre_features"])
        has_model = stored["model"] is not None
    except InputError:
        raise
    except (*DAMAGED, KeyError, AttributeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} cannot be used: {cause}. Restore it, or estimate again.") from error

    score, grid = fields["score"], fields["grid"]
    if not any((folder / name).exists() for name in _table_names(score)):
        raise InputError(
            f"{folder} has no parameters, such as {_table_names(score)[0]}. "
            "Put them back, or estimate again with parameters among the --outputs."
        )
    if (notation := _member(folder, _NOTATION)).is_file():
        score = dataclasses.replace(score, notation=notation.read_bytes().decode(errors="replace"))
    first = _member(folder, _table_names(score)[0])
    if first.is_file() and grid.frame_count(samples) > max(first.stat().st_size, 10**5):
        raise InputError(
            f"{path} has {samples} samples, far more than {first.name} has rows for. Restore it."
        )
    time_s = grid.time_s(grid.frame_count(samples))
    tables = [
        read_parameters(
            _member(folder, name), time_s + fields["start_s"], written_pitch_at(part, time_s), features, grid
        )
        for name, part in zip(_table_names(score), score.parts, strict=True)
    ]
    fields["warnings"] += tuple(notice for table in tables for notice in table.notices)
    spreads = [table.spread for table in tables if table.spread is not None]
    if len(spreads) == len(score.players):
        fields["spread"] = tuple(np.stack(spreads, axis=1))
    if (draws := _member(folder, "draws.npz")).is_file():
        try:
            fields["draws"] = SynthParams(**load_arrays(draws))
        except DAMAGED:
            fields["warnings"] += (f"{draws.name} is damaged, so the draws are left out.",)
    if has_model:
        from ddspmm_jax.io.models import load_model

        for file in _member(folder, "model").glob("*"):
            _member(folder, f"model/{file.name}")
        fields["model"] = load_model(folder / "model")
    fields |= voice_fields(score, SynthParams(*map(np.stack, zip(*(t.params for t in tables), strict=True))))
    audio = [_read_audio(_member(folder, f"{label}.wav"), samples, grid) for label in score.labels]
    return Estimate(audio=np.stack(audio), **fields)


def _write_audio(estimate: BaseEstimate, folder: Path) -> None:
    for label, audio in zip(estimate.labels, estimate.audio, strict=True):
        write_wav(folder / f"{label}.wav", audio, estimate.grid.rate_hz)
    write_wav(folder / "mix.wav", estimate.audio, estimate.grid.rate_hz)


def _write_json(path: Path, content: dict[str, Any]) -> None:
    text = json.dumps(content, indent=2, default=lambda value: value.tolist())
    # A list of numbers takes one line, so that the settings are not lost among the notes.
    text = re.sub(r"\[\n[-+.,\de\s]+\]", lambda match: json.dumps(json.loads(match[0])), text)
    path.write_text(text + "\n", encoding="utf-8")


def _describe(estimate: BaseEstimate) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "version": estimate.version,
        "model": None if estimate.model is None else estimate.model.identity,
        "settings": estimate.settings,
        "timing": estimate.timing,
        "warnings": estimate.warnings,
        "recording": None if estimate.recording is None else estimate.recording.name,
        "start_s": estimate.start_s,
        "missing_s": [[estimate.start_s + time_s for time_s in span_s] for span_s in estimate.missing_s],
        "sample_rate_hz": estimate.grid.rate_hz,
        "samples": estimate.audio.shape[1],
        "frame_s": estimate.grid.frame_s,
        "timbre_features": estimate.params.timbre.shape[2],
        "reference_pitch_hz": round(estimate.reference_pitch_hz, 3),
        "tuning_cents": estimate.tuning_cents,
        "gain_db": estimate.gain_db,
        "seed": estimate.seed,
        "room": estimate.room,
        "score_notices": estimate.score.notices,
        "sources": [
            {
                "name": part.name,
                "instrument": part.instrument,
                "voice": part.voice,
                "kind": part.kind,
                "envelope_db": envelope_db,
                "notes": {"onset_s": part.onset_s, "offset_s": part.offset_s, "pitch": part.pitch},
                "marks": part.marks,
            }
            for part, envelope_db in zip(estimate.score.parts, estimate.envelope_db, strict=True)
        ],
        "bars": [bar._asdict() for bar in estimate.score.bars],
        "diagnostics": estimate.diagnostics,
    }


def _stored_fields(stored: dict[str, Any]) -> dict[str, Any]:
    """The fields of an Estimate that estimate.json holds."""
    sources = stored["sources"]
    grid = Grid(int(stored["sample_rate_hz"]), round(stored["sample_rate_hz"] * stored["frame_s"]))
    _check_range("number of sources", len(sources), 1, 10_000)
    _check_range("number of samples", stored["samples"], 1, _MOST_S * grid.rate_hz)
    _check_range("seed", stored["seed"], -(2**31), 2**31 - 1)
    _check_range("number of timbre features", stored["timbre_features"], 0, 10_000)
    numbers = {name: float(stored[name]) for name in ("start_s", "tuning_cents", "gain_db")}
    room = {name: float(value) for name, value in stored["room"].items()}
    envelope_db = np.array([source["envelope_db"] for source in sources], np.float32)
    if envelope_db.ndim != 2 or not envelope_db.size:
        raise ValueError("its envelope_db is incomplete")
    for name, value in (numbers | room | {"envelope_db": envelope_db}).items():
        _check_range(name, value, *_RANGES.get(name, (-_MOST_DB, _MOST_DB)))
    missing_s = [(float(start_s), float(end_s)) for start_s, end_s in stored.get("missing_s", ())]
    if not all(0 <= start_s < end_s < np.inf for start_s, end_s in missing_s):
        raise ValueError("its missing spans do not run forward")
    bars = tuple(Bar(**bar | {"signature": tuple(bar["signature"])}) for bar in stored["bars"])
    _check_range("bars' time", [(bar.start_s, bar.end_s) for bar in bars], -_MOST_S, _MOST_S)
    _check_range("bars' length", [(bar.quarters, *bar.signature) for bar in bars], 1e-9, 10_000)
    return {
        **numbers,
        "missing_s": tuple((a - numbers["start_s"], b - numbers["start_s"]) for a, b in missing_s),
        "score": Score(tuple(map(_stored_part, sources)), tuple(map(str, stored["score_notices"])), bars),
        "grid": grid,
        "version": str(stored["version"]),
        "diagnostics": {name: np.array(values, float) for name, values in stored["diagnostics"].items()},
        "envelope_db": envelope_db,
        "room": room,
        "seed": int(stored["seed"]),
        "settings": dict(stored["settings"]),
        "timing": dict(stored["timing"]),
        "warnings": tuple(map(str, stored["warnings"])),
    }


def _check_range(name: str, values: Any, low: float, high: float) -> None:
    values = np.asarray(values, float)
    if not np.all((low <= values) & (values <= high)):
        raise ValueError(f"its {name} is impossible: it must lie from {low:g} to {high:g}")


def _stored_part(source: dict[str, Any]) -> Part:
    instrument, notes = source["instrument"], source["notes"]
    if not (0 < len(instrument) <= 200 and all(is_letter(c) or c in "_-" for c in instrument)):  # for a path
        raise ValueError(f"{instrument!r} is not an instrument's name")
    onset_s, offset_s = np.array(notes["onset_s"], float), np.array(notes["offset_s"], float)
    pitch = np.array(notes["pitch"], float)
    if not (
        onset_s.shape == offset_s.shape == pitch.shape == (pitch.size,)
        and np.all(np.isfinite(offset_s) & (offset_s >= onset_s) & (pitch >= 0) & (pitch < 128))
        and np.all(np.diff(onset_s) >= 0)
    ):
        raise ValueError(f"the notes of {instrument} are incomplete or out of order")
    kinds = {name: type(unknown) for name, unknown in MARKS.items()} | {"other_pitch": float}
    marks = {name: np.array(values, kinds[name]) for name, values in source.get("marks", {}).items()}
    _check_range("notes' time", [onset_s, offset_s], -_MOST_S, _MOST_S)
    for name, values in marks.items():
        _check_range(name, values, *_RANGES.get(name, (-1e9, 1e9)))
    voice, kind = int(source.get("voice", 0)), str(source.get("kind", ""))
    return Part(str(source["name"]), instrument, onset_s, offset_s, pitch, voice, marks, kind)


def _member(folder: Path, name: str) -> Path:
    if not lies_inside(folder, name):
        raise InputError(f"{folder / name} is a link that leads out of its folder. Put a copy in its place.")
    return folder / name


def _read_audio(path: Path, samples: int, grid: Grid) -> np.ndarray:
    """The stored audio. It can be synthesized again, so a missing or altered file is only silence."""
    try:
        audio, rate_hz = soundfile.read(path, dtype="float32")
    except soundfile.LibsndfileError:
        return np.zeros(samples, np.float32)
    return audio if (audio.shape, rate_hz) == ((samples,), grid.rate_hz) else np.zeros(samples, np.float32)
