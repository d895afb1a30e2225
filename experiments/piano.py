"""The piano, plucked strings and unscored sound, measured for docs/results.md.

python experiments/piano.py --data=SHARED --font=MuseScore_General_Lite.sf3
"""

import dataclasses
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pretty_midi
from absl import app, flags
from scipy.stats import spearmanr

import ddspmm_jax as dm
from ddspmm_jax.alignment import match_score
from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.instruments import PROGRAMS
from ddspmm_jax.core.score import Part, Score
from ddspmm_jax.evaluation import metrics
from ddspmm_jax.io.audio.recording import read_recording
from ddspmm_jax.io.datasets.pieces import read_pieces
from ddspmm_jax.io.results.stems import split_recording
from ddspmm_jax.io.scores.reading import read_score

DATA = flags.DEFINE_string(
    "data", None, "The folder of published/, ensembles/, bach10/ and scores/.", required=True
)
FONT = flags.DEFINE_string("font", None, "A sound font for FluidSynth.", required=True)
CHOSEN = flags.DEFINE_list("cases", None, "By default all.")
_PIZZICATO_PROGRAM = 45


def played() -> np.ndarray:
    """[notes, 4]: onset, offset, pitch and velocity."""
    return np.loadtxt(Path(DATA.value, "published/piano_variation/played.csv"), delimiter=",", skiprows=1)


def as_midi(
    tracks: Sequence[tuple[str, np.ndarray]], programs: dict[str, int] = PROGRAMS
) -> pretty_midi.PrettyMIDI:
    midi = pretty_midi.PrettyMIDI(resolution=960)
    for name, notes in tracks:
        midi.instruments.append(pretty_midi.Instrument(programs[name], name=name))
        midi.instruments[-1].notes = [pretty_midi.Note(int(v), int(p), a, b) for a, b, p, v in notes]
    return midi


def written(name: str, notes: np.ndarray) -> tuple[Part, ...]:
    """These notes' voices, with nothing known of their velocities."""
    score = read_score(as_midi([(name, notes)]), [name])
    return tuple(dataclasses.replace(part, marks={}) for part in score.parts)


def sampled(midi: pretty_midi.PrettyMIDI) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        midi.write(f"{folder}/a.mid")
        options = [
            "-niq",
            "-o",
            "synth.dynamic-sample-loading=1",
            "-C0",
            "-r",
            "16000",
            "-F",
            f"{folder}/a.wav",
        ]
        subprocess.run(
            ["fluidsynth", *options, FONT.value, f"{folder}/a.mid"], check=True, capture_output=True
        )
        return read_recording(f"{folder}/a.wav").mono


def loudness_error(true: np.ndarray, made: np.ndarray) -> str:
    true_db, made_db = metrics.level_db(true), metrics.level_db(made)
    floor_db = true_db.max() - 60
    return f"loudness error {np.abs(true_db.clip(floor_db) - made_db.clip(floor_db)).mean():.2f} dB"


def touch(found: dm.Estimate, true: np.ndarray) -> str:
    """Each true note is paired with the nearest found one of its pitch."""
    parts = [part for part in found.score.parts if part.source_model]
    notes = np.concatenate([np.c_[part.onset_s, part.pitch, part.mark("velocity")] for part in parts])
    distance_s = np.abs(true[:, :1] - notes[:, 0]) + 100 * (true[:, 2:3] != notes[:, 1])
    rho = spearmanr(true[:, 3], notes[distance_s.argmin(axis=1), 2])[0]
    return f"velocities {rho:.2f}, onsets within 50 ms {np.mean(distance_s.min(axis=1) <= 0.05):.1%}"


def resynthesis(found: dm.Estimate) -> str:
    heard, made = found.recording.mono, found.audio.sum(axis=0)
    mfcc = np.abs(metrics.mfccs(heard) - metrics.mfccs(made)).mean()
    quality = metrics.zimtohrli_score(heard, made)
    return f"Zimtohrli {quality:.2f}, MFCC {mfcc:.2f}, {loudness_error(heard, made)}"


def with_piano(audio: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variation, as long and as strong as `audio`, and its notes."""
    piano = read_recording(Path(DATA.value, "published/piano_variation/recording.mp3")).mono[: len(audio)]
    return piano * audio.std() / piano.std(), played()[played()[:, 0] < len(audio) / SAMPLE_RATE_HZ]


def duo() -> Iterator[tuple]:
    violin = read_pieces(Path(DATA.value, "ensembles"), only=["01"])[0].stems[0]
    piano, notes = with_piano(violin.audio)
    found = dm.estimate(violin.audio + piano, Score((violin.part, *written("piano", notes))))
    voiced = (violin.f0_hz > 0) & (violin.part.note_at(found.frame_time_s) >= 0)
    cents = np.median(np.abs(1200 * np.log2(found.params.f0_hz[0, voiced] / violin.f0_hz[voiced])))
    stem_db = metrics.si_sdr_db(violin.audio, split_recording(found)[0, :, 0])
    yield (
        found,
        f"violin {cents:.2f} cents, stem {stem_db:.1f} dB",
        loudness_error(piano, found.audio[1]),
        touch(found, notes),
    )


def variation() -> Iterator[tuple]:
    folder = Path(DATA.value, "published/piano_variation")
    found = dm.estimate(folder / "recording.mp3", folder / "score.musicxml")
    yield found, touch(found, played()), resynthesis(found)


def etude() -> Iterator[tuple]:
    folder = Path(DATA.value, "published/piano_etude")
    found = dm.estimate(folder / "recording.wav", folder / "score.mid")
    yield found, resynthesis(found)


def strings() -> Iterator[tuple]:
    """Twelve seconds of the variation on each sampled instrument, with random velocities."""
    notes = played()[played()[:, 1] < 11]
    notes[:, 3] = np.random.default_rng(0).integers(40, 100, len(notes))
    for name in ("piano", "harpsichord", "harp", "guitar", "cello"):
        audio = sampled(as_midi([(name, notes)], PROGRAMS | {"cello": _PIZZICATO_PROGRAM}))[
            : 12 * SAMPLE_RATE_HZ
        ]
        parts = [dataclasses.replace(p, marks={"plucked": p.pitch > 0}) for p in written(name, notes)]
        found = dm.estimate(audio, Score(tuple(parts)), align="never")
        yield found, touch(found, notes), resynthesis(found)


def song() -> Iterator[tuple]:
    """At a tempo that sways by a fifth. All of it is aligned, and its first 12 s are estimated."""
    score = read_score(Path(DATA.value, "scores/schubert_fruehlingstraum.mxl"))
    sung = score.retimed(lambda s: 0.7 + 1.1 * s + 0.3 * np.sin(s / 2.3) + 0.9 * np.sin(s / 9))
    rng, tracks = np.random.default_rng(0), []
    for voices in sung.players:
        parts = [sung.parts[k] for k in voices]
        notes = np.concatenate([np.c_[part.onset_s, part.offset_s, part.pitch] for part in parts])
        tracks.append((parts[0].instrument, np.c_[notes, rng.integers(55, 90, len(notes))]))
    audio = sampled(as_midi(tracks))
    match = match_score(audio, score)
    found_s = {bar.place: bar.start_s for bar in match.score.bars}
    near = np.mean([abs(found_s.get(bar.place, np.inf) - bar.start_s) <= 0.1 for bar in sung.bars])
    found = dm.estimate(audio[: 12 * SAMPLE_RATE_HZ], match.score.excerpt(0, 12), align="never")
    yield found, f"bar lines within 100 ms {near:.1%}", *match.warnings


def rest() -> Iterator[tuple]:
    """The full score, and then each part left out. The rest's stem comes last."""
    (piece,) = read_pieces(Path(DATA.value, "bach10"), only=["08"])
    for absent in (None, *piece.stems):
        known = [stem for stem in piece.stems if stem is not absent]
        found = dm.estimate(piece.mixture, Score(tuple(stem.part for stem in known)), rest=absent is not None)
        pairs = zip([*known, absent], split_recording(found), strict=False)
        yield (
            found,
            "stems " + " ".join(f"{metrics.si_sdr_db(a.audio, b[:, 0]):.1f}" for a, b in pairs) + " dB",
        )


def quintet() -> Iterator[tuple]:
    """Processor time once compiled, for a string quartet without and with the variation."""
    (piece,) = read_pieces(Path(DATA.value, "ensembles"), only=["24"])
    parts, (piano, notes) = tuple(stem.part for stem in piece.stems), with_piano(piece.mixture)
    for inputs in (
        (piece.mixture, Score(parts)),
        (piece.mixture + piano / 2, Score(parts + written("piano", notes))),
    ):
        dm.estimate(*inputs)
        start_s = time.process_time()
        found = dm.estimate(*inputs)
        yield found, f"{time.process_time() - start_s:.1f} s"


CASES = {case.__name__: case for case in (duo, variation, etude, strings, song, rest, quintet)}


def main(_: list[str]) -> None:
    for name in CHOSEN.value or CASES:
        for found, *figures in CASES[name]():
            print(f"{name} ({', '.join(found.labels)}):", "; ".join([*figures, *found.warnings]), flush=True)


if __name__ == "__main__":
    app.run(main)
