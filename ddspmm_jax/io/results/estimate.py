"""The folder that an estimate is saved as."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import DAMAGED, load_arrays, save_arrays, user_path
from ddspmm_jax.core.grid import Grid
from ddspmm_jax.core.score import Score
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.estimates.estimate import Estimate, voice_fields
from ddspmm_jax.io.results.description import Description, read_description, write_render_description
from ddspmm_jax.io.results.folder import finish_saving, lies_inside
from ddspmm_jax.io.results.parameters import read_parameters, write_parameters, written_pitch_at
from ddspmm_jax.io.results.wav import write_wav

_NOTATION = "notation.musicxml"
_FEWEST_SUSPECT_FRAMES = 10**5  # so many take little memory, however short the table


def write_tables(estimate: Estimate, folder: Path) -> None:
    """The parameters, and what rendering them needs besides estimate.json."""
    for voice, name in enumerate(_table_names(estimate.score)):
        (folder / name).parent.mkdir(exist_ok=True)
        write_parameters(estimate, voice, folder / name)
    if estimate.score.notation:
        (folder / _NOTATION).write_bytes(estimate.score.notation.encode(errors="replace"))
    if estimate.draws:
        save_arrays(folder / "draws.npz", estimate.draws._asdict())
    if estimate.model is not None:
        estimate.model.save(folder / "model")


def _table_names(score: Score) -> list[str]:
    return [
        f"voices/{label}_{number + 1}.csv" if number else f"{label}.csv"
        for label, voices in zip(score.labels, score.players, strict=True)
        for number in range(len(voices))
    ]


def write_render(estimate: Estimate, folder: Path) -> None:
    """Only the synthesized sources and their sum, with render.json to say what they are."""
    write_audio(estimate, folder)
    write_render_description(estimate, folder)


def _read_tables(folder: Path, stored: Description) -> list[Any]:
    score = stored.fields["score"]
    grid = stored.fields["grid"]
    names = _table_names(score)
    if not any((folder / name).exists() for name in names):
        raise InputError(
            f"{folder} has no parameters, such as {names[0]}. "
            "Put them back, or estimate again with parameters among the --outputs."
        )
    first = _member(folder, names[0])
    frames = grid.frame_count(stored.samples)
    if first.is_file() and frames > max(first.stat().st_size, _FEWEST_SUSPECT_FRAMES):
        raise InputError(
            f"{folder / 'estimate.json'} has {stored.samples} samples, far more than {first.name} has rows "
            "for. Restore it."
        )
    time_s = grid.time_s(frames)
    recording_s = time_s + stored.fields["start_s"]
    return [
        read_parameters(
            _member(folder, x), recording_s, written_pitch_at(part, time_s), stored.features, grid
        )
        for x, part in zip(names, score.parts, strict=True)
    ]


def _read_model(folder: Path) -> Any:
    from ddspmm_jax.io.models import load_model

    for file in _member(folder, "model").glob("*"):
        _member(folder, f"model/{file.name}")
    return load_model(folder / "model")


def load_estimate(folder: str | os.PathLike) -> Estimate:
    """Reads the estimate that was saved in `folder`, with any edits that were made in its CSV files."""
    folder = user_path(folder)
    finish_saving(folder)
    stored = read_description(_member(folder, "estimate.json"))
    tables = _read_tables(folder, stored)
    fields = dict(stored.fields)
    score = fields["score"]
    if (notation := _member(folder, _NOTATION)).is_file():
        score = dataclasses.replace(score, notation=notation.read_bytes().decode(errors="replace"))
    fields["warnings"] += tuple(notice for table in tables for notice in table.notices)
    spreads = [table.spread for table in tables if table.spread is not None]
    if len(spreads) == len(score.players):
        fields["spread"] = tuple(np.stack(spreads, axis=1))
    if (draws := _member(folder, "draws.npz")).is_file():
        try:
            fields["draws"] = SynthParams(**load_arrays(draws))
        except DAMAGED:
            fields["warnings"] += (f"{draws.name} is damaged, so the draws are left out.",)
    fields["model"] = _read_model(folder) if stored.has_model else None
    fields |= voice_fields(score, SynthParams(*map(np.stack, zip(*(t.params for t in tables), strict=True))))
    audio = [_read_audio(_member(folder, f"{x}.wav"), stored.samples, fields["grid"]) for x in score.labels]
    return Estimate(audio=np.stack(audio), **fields)


def write_audio(estimate: Estimate, folder: Path) -> None:
    """The synthesized players, and their sum."""
    for label, audio in zip(estimate.labels, estimate.audio, strict=True):
        write_wav(folder / f"{label}.wav", audio, estimate.grid.rate_hz)
    write_wav(folder / "mix.wav", estimate.audio, estimate.grid.rate_hz)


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
