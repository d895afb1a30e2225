"""How well an edit is made in the recording: each player raised by 40 cents for six seconds, and the speed.

python experiments/remix.py --data=ENSEMBLES --piece=24
python experiments/remix.py --data=ENSEMBLES --piece=24 --long=ten_minutes

It needs the `zimtohrli` extra. The reference edit is made in the true stem by shifters that are not ours:
librosa's phase vocoder, and Rubber Band's finer engine if the `rubberband` program is installed.
"""

import dataclasses
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import librosa
import numpy as np
import soundfile
from absl import app, flags

import ddspmm_jax as dm
from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.score import Score
from ddspmm_jax.core.signals import Recording, SynthParams
from ddspmm_jax.dsp.resampling import resample
from ddspmm_jax.editing.edit_list import Edit, apply_edits
from ddspmm_jax.editing.remix import Remixer
from ddspmm_jax.editing.remix_plan import gate
from ddspmm_jax.estimates.estimate import voice_fields
from ddspmm_jax.estimates.notes import midi_cents
from ddspmm_jax.evaluation.metrics import mfccs, zimtohrli_score
from ddspmm_jax.io.datasets.pieces import read_pieces

DATA = flags.DEFINE_string("data", None, "Pieces in URMP's layout.", required=True)
PIECE = flags.DEFINE_string("piece", "24", "The piece to use.")
LONG = flags.DEFINE_string("long", None, "Time edits of this folder instead. It is made if need be: 1.5 GB.")
CENTS, START_S, END_S = 40, 4, 10
SPAN = slice(START_S * SAMPLE_RATE_HZ, END_S * SAMPLE_RATE_HZ)


def shifted_by_others(audio: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    yield "librosa", librosa.effects.pitch_shift(audio, sr=SAMPLE_RATE_HZ, n_steps=CENTS / 100)
    if shutil.which("rubberband"):
        with tempfile.TemporaryDirectory() as folder:
            paths = f"{folder}/in.wav", f"{folder}/out.wav"
            soundfile.write(paths[0], audio, SAMPLE_RATE_HZ, "FLOAT")
            subprocess.run(["rubberband", "-3", f"-p{CENTS / 100}", *paths], check=True, capture_output=True)
            yield "Rubber Band", librosa.util.fix_length(soundfile.read(paths[1])[0], size=len(audio))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def accuracy(result: dm.Estimate, stems: list[np.ndarray], mixture: np.ndarray, score: Score | Path) -> None:
    remixer, time_s = Remixer(result), result.frame_time_s
    inside = gate([(START_S, END_S)], np.arange(len(mixture)) / SAMPLE_RATE_HZ)
    sounding = [
        (p.pitch_at(time_s) >= 0) & (time_s >= START_S) & (time_s < END_S) for p in result.score.parts
    ]
    print("With no edit, the remix is the recording:", np.array_equal(remixer.mix([]).samples[:, 0], mixture))
    print("Scores are of the remix, the unedited recording, and the recording with the player resynthesized.")
    row("player", "moved, cents", "others, at most", "same outside", "reference", "Zimtohrli", "MFCC")
    for source, label in enumerate(result.labels):
        edit = Edit(source, cents=CENTS, start_s=START_S, end_s=END_S)
        remix = remixer.mix(edit).samples[:, 0]
        again = dm.estimate(remix, score, sample_rate_hz=SAMPLE_RATE_HZ)
        cents = midi_cents(again.params.f0_hz) - midi_cents(result.params.f0_hz)
        moved = [np.median(x[frames]) for x, frames in zip(cents, sounding, strict=True)]
        same = np.array_equal(np.delete(remix, SPAN), np.delete(mixture, SPAN))
        found = f"{moved[source]:.1f}", f"{np.abs(np.delete(moved, source)).max():.1f}", same
        synthesized = dm.render(apply_edits(result, edit)).audio[source] - remixer.mix([]).stems[label][:, 0]
        rivals = remix[SPAN], mixture[SPAN], (mixture + inside * synthesized)[SPAN]
        for name, shifted in shifted_by_others(stems[source]):
            truth = (mixture + inside * (shifted - stems[source]))[SPAN]
            zimtohrli = ", ".join(f"{zimtohrli_score(truth, x):.3f}" for x in rivals)
            mfcc = ", ".join(f"{np.abs(mfccs(truth) - mfccs(x)).mean():.2f}" for x in rivals)
            row(label, *found, name, zimtohrli, mfcc)


def repeated(result: dm.Estimate, mixture: np.ndarray, length_s: float) -> dm.Estimate:
    """The estimate and its recording, over and over, in stereo at 48 kHz."""
    frames = len(mixture) // result.grid.hop_samples
    once_s, samples = frames * result.grid.frame_s, frames * result.grid.hop_samples
    count, parts = int(np.ceil(length_s / once_s)), []
    for part in result.score.excerpt(0, once_s).parts:
        many = part.take(np.tile(np.arange(len(part.pitch)), count))
        later_s = np.repeat(np.arange(count) * once_s, len(part.pitch))
        parts.append(
            dataclasses.replace(many, onset_s=many.onset_s + later_s, offset_s=many.offset_s + later_s)
        )
    voices = SynthParams(*(np.concatenate([x[:, :frames]] * count, axis=1) for x in result.voices))
    stereo = np.tile(resample(mixture[:samples], SAMPLE_RATE_HZ, 48000)[:, None], (count, 2))
    return dataclasses.replace(
        result,
        **voice_fields(Score(tuple(parts)), voices),
        audio=np.tile(result.audio[:, :samples], count),
        recording=Recording("long.wav", stereo, 48000, np.tile(mixture[:samples], count)),
    )


def speed(folder: Path) -> None:
    def timed(what: str, job: Callable[[], Any]) -> Any:
        began_s = time.process_time()
        value = job()
        row(what, f"{time.process_time() - began_s:.2f}")
        return value

    row("job", "processor time, s")
    remixer = timed("open the result", lambda: Remixer(folder))
    part = remixer.estimate.score.parts[0]
    edits = [Edit(0, note=k, cents=20, gain_db=3, vibrato=1.5) for k in range(len(part.pitch) // 2)]
    at_s = part.onset_s[edits[-1].note]
    timed("3 s around an edited note", lambda: remixer.mix(edits[-1:], at_s - 1, at_s + 2))
    timed(
        "the same, with the 99 notes before it edited", lambda: remixer.mix(edits[-100:], at_s - 1, at_s + 2)
    )
    timed("3 s with a whole player retuned", lambda: remixer.mix([Edit(0, retune=1)], at_s - 1, at_s + 2))
    with tempfile.TemporaryDirectory() as out:
        timed("write the whole, with a note edited", lambda: remixer.write(edits[-1:], Path(out)))
    timed("a minute with a whole player transposed", lambda: remixer.mix([Edit(0, semitones=2)], 60, 120))


def main(_: list[str]) -> None:
    if not (LONG.value and Path(LONG.value).exists()):
        (piece,) = read_pieces(DATA.value, only=[PIECE.value])
        stems = [stem.audio for stem in piece.stems]
        mixture = np.sum(stems, axis=0)
        score = next(piece.folder.glob("Sco_*.mid"), None) or Score(tuple(stem.part for stem in piece.stems))
        result = dm.estimate(mixture, score, sample_rate_hz=SAMPLE_RATE_HZ)
        if not LONG.value:
            return accuracy(result, stems, mixture, score)
        repeated(result, mixture, 600).save(LONG.value)
    return speed(Path(LONG.value))


if __name__ == "__main__":
    app.run(main)
