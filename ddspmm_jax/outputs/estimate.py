"""The result of an estimation, and the folder that it is saved as."""

import dataclasses
import json
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import soundfile

from ddspmm_jax.errors import InputError
from ddspmm_jax.outputs.folder import ESTIMATE_FILES, check_writable, lies_inside, replacing
from ddspmm_jax.outputs.parameters import read_parameters, write_parameters
from ddspmm_jax.outputs.wav import write_wav
from ddspmm_jax.types import FRAME_S, SAMPLE_RATE_HZ, Part, Recording, Score, SynthParams, frame_count

if TYPE_CHECKING:
    from ddspmm_jax.checkpoint import Model

FORMAT_VERSION = 1


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Estimate:
    """What each player did, and everything that is needed to synthesize it again."""

    score: Score  # aligned, on a clock that begins at the excerpt's start
    params: SynthParams  # float32 [sources, frames(, features)]; loudness in dB re full scale
    audio: np.ndarray  # float32 [sources, samples] at SAMPLE_RATE_HZ, synthesized
    envelope_db: np.ndarray  # float32 [sources, knots]
    room: dict[str, float] = dataclasses.field(default_factory=dict)
    recording: Recording | None = None  # the excerpt; None once loaded, edited or performed
    start_s: float = 0.0  # of the excerpt, in the whole recording
    tuning_cents: float = 0.0  # of the ensemble's reference pitch, from A440
    gain_db: float = 0.0
    seed: int = 0
    spread: tuple[np.ndarray, np.ndarray] | None = None  # f0_cents and loudness_db, [sources, frames]
    model: "Model | None" = None
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)
    timing: dict[str, float] = dataclasses.field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Estimate of {', '.join(self.labels)}: {self.audio.shape[1] / SAMPLE_RATE_HZ:.1f} s>"

    @property
    def labels(self) -> tuple[str, ...]:
        """Each source's file name without its ending, such as "1_violin"."""
        return _labels(self.score)

    @property
    def frame_time_s(self) -> np.ndarray:
        """The frames' centres, on the score's clock."""
        return np.arange(self.params.f0_hz.shape[1]) * FRAME_S

    @property
    def reference_pitch_hz(self) -> float:
        """The A that the ensemble tuned to."""
        return 440.0 * 2.0 ** (float(self.tuning_cents) / 1200.0)

    def save(self, folder: str | os.PathLike) -> None:
        """Write every file of the result. Stems and the report need the recording."""
        # These modules import this one.
        from ddspmm_jax.data.score import write_midi
        from ddspmm_jax.outputs.notes import write_notes
        from ddspmm_jax.outputs.performance import write_performance
        from ddspmm_jax.outputs.report import write_report
        from ddspmm_jax.outputs.stems import write_stems

        check_writable(folder, ESTIMATE_FILES if self.recording else ["estimate.json"])
        with replacing(folder) as staging:
            _write_json(staging / "estimate.json", _describe(self))
            _write_audio(self, staging)
            for source, label in enumerate(self.labels):
                write_parameters(self, source, staging / f"{label}.csv")
            write_notes(self, staging / "notes.csv")
            write_performance(self, staging / "performance.mid")
            write_midi(_delayed(self.score, self.start_s), staging / "aligned.mid")
            if self.model is not None:
                from ddspmm_jax.checkpoint import save_model

                save_model(self.model, staging / "model")
            if self.recording is not None:
                write_stems(self, staging / "stems")
                write_report(self, staging / "report.html")


def save_audio(estimate: Estimate, folder: str | os.PathLike) -> None:
    """Write only the synthesized sources and their sum."""
    with replacing(folder) as staging:
        _write_audio(estimate, staging)
        marker = {"format_version": FORMAT_VERSION, "sources": estimate.labels, "settings": estimate.settings}
        _write_json(staging / "render.json", marker)


def load_estimate(folder: str | os.PathLike) -> Estimate:
    """Read a saved estimate. Its parameters come from the CSV files, with any edits made there."""
    folder = Path(folder)
    path = _member(folder, "estimate.json")
    if not path.is_file():
        raise InputError(
            f"{folder} is not an estimate: it has no estimate.json. "
            "Give the folder that `ddspmm estimate` wrote."
        )
    try:
        stored = json.loads(path.read_bytes())
        if stored["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {stored['format_version']}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade ddspmm-jax."
            )
        fields = _stored_fields(stored)
        samples, features = int(stored["samples"]), int(stored["timbre_features"])
        has_model = stored["model"] is not None
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError, OverflowError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} cannot be used: {cause}. Restore it, or estimate again.") from error

    labels = _labels(fields["score"])
    time_s = np.arange(frame_count(samples)) * FRAME_S
    tables = [
        read_parameters(
            _member(folder, f"{label}.csv"), time_s + fields["start_s"], part.pitch_at(time_s), features
        )
        for label, part in zip(labels, fields["score"].parts, strict=True)
    ]
    fields["warnings"] += tuple(notice for table in tables for notice in table.notices)
    spreads = [table.spread for table in tables if table.spread is not None]
    if len(spreads) == len(tables):
        fields["spread"] = tuple(np.stack(spreads, axis=1))
    if has_model:
        from ddspmm_jax.checkpoint import load_model

        for file in _member(folder, "model").glob("*"):
            _member(folder, f"model/{file.name}")
        fields["model"] = load_model(folder / "model")
    return Estimate(
        params=SynthParams(*map(np.stack, zip(*(table.params for table in tables), strict=True))),
        audio=np.stack([_read_audio(_member(folder, f"{label}.wav"), samples) for label in labels]),
        **fields,
    )


def _labels(score: Score) -> tuple[str, ...]:
    return tuple(f"{number}_{part.instrument}" for number, part in enumerate(score.parts, 1))


def _delayed(score: Score, delay_s: float) -> Score:
    return Score(
        tuple(
            dataclasses.replace(part, onset_s=part.onset_s + delay_s, offset_s=part.offset_s + delay_s)
            for part in score.parts
        )
    )


def _write_audio(estimate: Estimate, folder: Path) -> None:
    for label, audio in zip(estimate.labels, estimate.audio, strict=True):
        write_wav(folder / f"{label}.wav", audio)
    write_wav(folder / "mix.wav", estimate.audio)


def _write_json(path: Path, content: dict[str, Any]) -> None:
    text = json.dumps(content, indent=2, default=lambda value: value.tolist())
    # A list of numbers takes one line, so that the settings are not lost among the notes.
    text = re.sub(r"\[\n[-+.,\de\s]+\]", lambda match: json.dumps(json.loads(match[0])), text)
    path.write_text(text + "\n", encoding="utf-8")


def _describe(estimate: Estimate) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "model": None if estimate.model is None else estimate.model.identity,
        "settings": estimate.settings,
        "timing": estimate.timing,
        "warnings": estimate.warnings,
        "recording": None if estimate.recording is None else estimate.recording.name,
        "start_s": estimate.start_s,
        "sample_rate_hz": SAMPLE_RATE_HZ,
        "samples": estimate.audio.shape[1],
        "frame_s": FRAME_S,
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
                "envelope_db": envelope_db,
                "notes": {"onset_s": part.onset_s, "offset_s": part.offset_s, "pitch": part.pitch},
            }
            for part, envelope_db in zip(estimate.score.parts, estimate.envelope_db, strict=True)
        ],
    }


def _stored_fields(stored: dict[str, Any]) -> dict[str, Any]:
    """The fields of an Estimate that estimate.json holds."""
    sources = stored["sources"]
    # A week of audio is more than any estimate, and little enough to lay a time grid over.
    if not (sources and 0 < stored["samples"] < 7 * 86400 * SAMPLE_RATE_HZ):
        raise ValueError("its number of sources or of samples is impossible")
    if not 0 <= stored["timbre_features"] < 10_000:
        raise ValueError("its number of timbre features is impossible")
    numbers = {name: float(stored[name]) for name in ("start_s", "tuning_cents", "gain_db")}
    room = {name: float(value) for name, value in stored["room"].items()}
    envelope_db = np.array([source["envelope_db"] for source in sources], np.float32)
    if envelope_db.ndim != 2 or not np.isfinite([*numbers.values(), *room.values(), *envelope_db.flat]).all():
        raise ValueError("its gain, tuning, start, room or envelope is not made of finite numbers")
    return {
        **numbers,
        "score": Score(tuple(map(_stored_part, sources)), tuple(map(str, stored["score_notices"]))),
        "envelope_db": envelope_db,
        "room": room,
        "seed": int(stored["seed"]),
        "settings": dict(stored["settings"]),
        "timing": dict(stored["timing"]),
        "warnings": tuple(map(str, stored["warnings"])),
    }


def _stored_part(source: dict[str, Any]) -> Part:
    instrument, notes = source["instrument"], source["notes"]
    if not re.fullmatch(r"[\w-]{1,200}", instrument):  # it becomes part of a path
        raise ValueError(f"{instrument!r} is not an instrument's name")
    onset_s, offset_s = np.array(notes["onset_s"], float), np.array(notes["offset_s"], float)
    pitch = np.array(notes["pitch"], int)
    if not (
        onset_s.shape == offset_s.shape == pitch.shape == (pitch.size,)
        and np.all(np.isfinite(offset_s) & (offset_s >= onset_s) & (pitch >= 0) & (pitch < 128))
        and np.all(np.diff(onset_s) >= 0)
    ):
        raise ValueError(f"the notes of {instrument} are incomplete or out of order")
    return Part(str(source["name"]), instrument, onset_s, offset_s, pitch)


def _member(folder: Path, name: str) -> Path:
    if not lies_inside(folder, name):
        raise InputError(f"{folder / name} is a link that leads out of its folder. Put a copy in its place.")
    return folder / name


def _read_audio(path: Path, samples: int) -> np.ndarray:
    """The stored audio. It can be synthesized again, so a missing or altered file is only silence."""
    try:
        audio, rate_hz = soundfile.read(path, dtype="float32")
    except soundfile.LibsndfileError:
        return np.zeros(samples, np.float32)
    return audio if (audio.shape, rate_hz) == ((samples,), SAMPLE_RATE_HZ) else np.zeros(samples, np.float32)
