"""A line that a piano doubles: its figures in docs/results.md.

python experiments/songs.py --data=SHARED --font=FluidR3_GM.sf2
"""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from absl import app
from piano import CHOSEN, DATA, as_midi, sampled
from scipy.ndimage import median_filter

import ddspmm_jax as dm
from ddspmm_jax.alignment import match_score
from ddspmm_jax.core.grid import FRAME_S, SAMPLE_RATE_HZ
from ddspmm_jax.core.score import Part, Score, all_notes
from ddspmm_jax.core.segments import cut
from ddspmm_jax.core.signals import midi_to_hz
from ddspmm_jax.dsp.framing import short_time_spectra
from ddspmm_jax.dsp.resampling import resample
from ddspmm_jax.estimates.notes import measure_notes
from ddspmm_jax.io.datasets.pieces import Piece, read_pieces

LENGTH_S = 20


def pieces() -> list[Piece]:
    folders = [Path(DATA.value, name) for name in ("ensembles", "duets", "choir", "bach10")]
    return read_pieces(folders, exclude=["04", "05", "06", "07"])


def with_piano(audio: np.ndarray, lines: Sequence[Part], level_db: float) -> tuple[np.ndarray, list[Part]]:
    """The mixture, and the piano's voices."""
    onset_s, offset_s, pitch = all_notes(lines)
    velocity = np.random.default_rng(0).integers(55, 95, len(pitch))
    sound = cut(sampled(as_midi([("piano", np.c_[onset_s, offset_s, pitch, velocity])])), 0, len(audio))
    sound = sound * np.float32(audio.std() / sound.std() * 10 ** (level_db / 20))
    voices = [Part("Piano", "piano", x.onset_s, x.offset_s, x.pitch, k) for k, x in enumerate(lines)]
    return audio + sound, voices


def octaves() -> None:
    """Each stem alone, with a piano of equal power that has its tune in three octaves."""
    right: dict[int, list[bool]] = {0: [], 12: [], -12: []}
    for stem in (stem for piece in pieces() for stem in piece.stems):
        audio, tune = stem.audio[: LENGTH_S * SAMPLE_RATE_HZ], stem.part.excerpt(0, LENGTH_S)
        mono, voices = with_piano(audio, [tune.shifted(k) for k in (12, 0, -12)], 0)
        for shift, found in right.items():
            heard = match_score(mono, Score((tune.shifted(shift), *voices)), align="never").score.parts[0]
            found.append(np.median(heard.pitch - tune.pitch) == 0)
    for shift, found in right.items():
        print(f"written {shift:+} semitones away: the octave is right for {sum(found)} of {len(found)}")


def absence() -> None:
    """Each ensemble, with a piano part that only doubles it."""
    silent: dict[float, list[bool]] = {-np.inf: [], -6: [], 0: []}
    for piece, (level_db, found) in itertools.product(pieces(), silent.items()):
        audio = sum(stem.audio for stem in piece.stems)[: LENGTH_S * SAMPLE_RATE_HZ]
        lines = [stem.part.excerpt(0, LENGTH_S) for stem in piece.stems]
        mono, voices = with_piano(audio, lines, level_db)
        found.append(not match_score(mono, Score((*lines, *voices))).score.parts[-1].mark("played").any())
    for level_db, found in silent.items():
        print(f"a piano at {level_db} dB is left silent in {sum(found)} of {len(found)}")


def gains_db(before: np.ndarray, after: np.ndarray, f0_hz: np.ndarray, frames: np.ndarray) -> str:
    """At the first five harmonics: of all that sounds there, and of what wavers, which is no piano's."""
    whole = np.abs([short_time_spectra(x, 768, 256) for x in (before, after)])
    wavering = (whole - median_filter(whole, (1, 15, 1))).clip(0)
    bins = np.rint(f0_hz[frames, None] * np.arange(1, 6) * 768 / SAMPLE_RATE_HZ).astype(int)
    powers = [(x[:, 2 * frames[:, None], bins] ** 2).sum(axis=1) for x in (whole, wavering)]
    return " and ".join(str((10 * np.log10(new / old)).round(1)) for old, new in powers)


def song() -> None:
    folder = Path(DATA.value, "published/song")
    result = dm.estimate(folder / "recording.wav", folder / "score.mxl")
    remix = dm.remix(result, [dm.Edit(0, start_s=5, end_s=8, gain_db=3)])
    before, after = (
        resample(x.mean(axis=1), remix.rate_hz, SAMPLE_RATE_HZ)
        for x in (result.recording.samples, remix.samples)
    )
    schnee = measure_notes(result, 0)[3]
    print(f"Schnee: {midi_to_hz(schnee.score_pitch + schnee.intonation_cents / 100):.0f} Hz", schnee)
    for words, span_s in ("Schnee", (5.9, 6.7)), ("der Schnee mir ins Ge-", (5.6, 7.6)):
        frames = np.arange(*np.rint(np.divide(span_s, FRAME_S)).astype(int))
        print(f"{words}: {gains_db(before, after, result.params.f0_hz[0], frames)} dB")


def main(_: list[str]) -> None:
    for case in (octaves, absence, song):
        if not CHOSEN.value or case.__name__ in CHOSEN.value:
            case()


if __name__ == "__main__":
    app.run(main)
