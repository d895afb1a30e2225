"""Labelled stems as a piece in URMP's layout."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soundfile

from ddspmm_jax.core.instruments import CODES
from ddspmm_jax.core.signals import Stem, midi_to_hz


def write_piece(parent: Path, title: str, stems: Sequence[Stem]) -> Path:
    """A folder in `parent`, for a title such as "01_Ode" and stems of one length."""
    known = {instrument: code for code, instrument in CODES.items()}
    codes, rate_hz = [known[stem.part.instrument] for stem in stems], stems[0].grid.rate_hz
    folder = parent / "_".join([title, *codes])
    folder.mkdir(parents=True, exist_ok=True)
    for number, (code, stem) in enumerate(zip(codes, stems, strict=True), 1):
        name, part = f"{number}_{code}_{title}", stem.part
        soundfile.write(folder / f"AuSep_{name}.wav", stem.audio, rate_hz, "FLOAT")
        f0s = np.c_[stem.grid.time_s(len(stem.f0_hz)), stem.f0_hz]
        notes = np.c_[part.onset_s, midi_to_hz(part.pitch), part.offset_s - part.onset_s]
        np.savetxt(folder / f"F0s_{name}.txt", f0s, "%.3f", "\t")
        np.savetxt(folder / f"Notes_{name}.txt", notes, "%.3f", "\t")
    mixture = np.sum([stem.audio for stem in stems], axis=0)
    soundfile.write(folder / f"AuMix_{folder.name}.wav", mixture, rate_hz, "FLOAT")
    return folder
