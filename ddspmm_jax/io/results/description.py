"""estimate.json: all of an estimate but its curves and its sound."""

import json
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ddspmm_jax.core import VERSION
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import DAMAGED, check_version, load_json
from ddspmm_jax.core.grid import Grid
from ddspmm_jax.core.instruments import is_letter
from ddspmm_jax.core.score import MARKS, Bar, Part, Score
from ddspmm_jax.estimates.estimate import Estimate
from ddspmm_jax.io.migrations import migrated_estimate

FORMAT_VERSION = 2
_MOST_S = 40 * 3600  # the longest score, stretched tenfold
_MOST_DB = 300  # what float32 can square
_RANGES = {
    "start_s": (0, 1e6),
    "decay_s": (0.01, 60),
    "reverb_db": (-_MOST_DB, 60),
    "envelope_db": (-120, 120),
    "tuning_cents": (-1200, 1200),
    "drift_cents": (-1200, 1200),
    "departure": (-127, 127),
    "velocity": (0, 127),
}


class Description(NamedTuple):
    """What estimate.json says."""

    fields: dict[str, Any]  # of an `Estimate`
    samples: int
    features: int  # of the timbre
    has_model: bool


def write_description(estimate: Estimate, folder: Path) -> None:
    """Writes estimate.json."""
    _write_json(folder / "estimate.json", _describe(estimate))


def write_render_description(estimate: Estimate, folder: Path) -> None:
    """Writes render.json."""
    versions = {"format_version": FORMAT_VERSION, "version": VERSION}
    _write_json(
        folder / "render.json", versions | {"sources": estimate.labels, "settings": estimate.settings}
    )


def read_description(path: Path) -> Description:
    """Reads and checks the estimate.json at `path`."""
    if not path.is_file():
        raise InputError(
            f"{path.parent} is not an estimate: it has no estimate.json. "
            "Give the folder that `ddspmm estimate` wrote."
        )
    try:
        stored = load_json(path)
        check_version(path, stored["format_version"], FORMAT_VERSION)
        stored = migrated_estimate(stored)
        sizes = int(stored["samples"]), int(stored["timbre_features"])
        return Description(_stored_fields(stored), *sizes, stored["model"] is not None)
    except InputError:
        raise
    except (*DAMAGED, KeyError, AttributeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} cannot be used: {cause}. Restore it, or estimate again.") from error


def _write_json(path: Path, content: dict[str, Any]) -> None:
    text = json.dumps(content, indent=2, default=lambda value: value.tolist())
    # A list of numbers takes one line, so that the settings are not lost among the notes.
    text = re.sub(r"\[\n[-+.,\de\s]+\]", lambda match: json.dumps(json.loads(match[0])), text)
    path.write_text(text + "\n", encoding="utf-8")


def _describe(estimate: Estimate) -> dict[str, Any]:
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
                "kind": part.source_model,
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
    missing_s = [(float(start_s), float(end_s)) for start_s, end_s in stored["missing_s"]]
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
    instrument = source["instrument"]
    notes = source["notes"]
    if not (0 < len(instrument) <= 200 and all(is_letter(c) or c in "_-" for c in instrument)):  # for a path
        raise ValueError(f"{instrument!r} is not an instrument's name")
    onset_s = np.array(notes["onset_s"], float)
    offset_s = np.array(notes["offset_s"], float)
    pitch = np.array(notes["pitch"], float)
    if not (
        onset_s.shape == offset_s.shape == pitch.shape == (pitch.size,)
        and np.all(np.isfinite(offset_s) & (offset_s >= onset_s) & (pitch >= 0) & (pitch < 128))
        and np.all(np.diff(onset_s) >= 0)
    ):
        raise ValueError(f"the notes of {instrument} are incomplete or out of order")
    types = {name: type(unknown) for name, unknown in MARKS.items()} | {"other_pitch": float}
    marks = {name: np.array(values, types[name]) for name, values in source["marks"].items()}
    _check_range("notes' time", [onset_s, offset_s], -_MOST_S, _MOST_S)
    for name, values in marks.items():
        _check_range(name, values, *_RANGES.get(name, (-1e9, 1e9)))
    voice = int(source["voice"])
    return Part(str(source["name"]), instrument, onset_s, offset_s, pitch, voice, marks, str(source["kind"]))
