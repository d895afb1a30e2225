"""Prints the figures of docs/results.md for pieces in URMP's layout.

    python experiments/alignment.py --data=bach10 --pieces=01,02,03,04,05,06,07

A piece with no `Sco_*.mid` is given its labels at a wandering tempo instead.
"""

import itertools
import subprocess
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pretty_midi
from absl import app, flags
from scipy.signal import fftconvolve

from ddspmm_jax.alignment import match_score, sections
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.instruments import PROGRAMS
from ddspmm_jax.core.score import REST, Score
from ddspmm_jax.io.audio.recording import read_recording
from ddspmm_jax.io.scores.reading import read_score

DATA = flags.DEFINE_string("data", None, "Folder of pieces.", required=True)
PIECES = flags.DEFINE_list("pieces", None, "How the pieces' folder names begin.", required=True)
FONT = flags.DEFINE_string(
    "font", None, "Replace each recording by its labels in this sound font, 2x as fast."
)
WRONG = flags.DEFINE_bool("wrong", False, "Instead, try each recording with every other piece's score.")
DETOURS = flags.DEFINE_bool("detours", False, "Instead, cut, repeat and restart each recording, and add hum.")
PLAYED = flags.DEFINE_bool("played", False, "Instead, read folders with recording.*, score.* and played.csv.")
MINUTES = flags.DEFINE_float("minutes", None, "Instead, join the pieces to this length and measure the cost.")


def rendered(score: Score) -> np.ndarray:
    midi = pretty_midi.PrettyMIDI()
    for part in score.parts:
        track = pretty_midi.Instrument(PROGRAMS[part.instrument])
        notes = zip(part.pitch.tolist(), part.onset_s, part.offset_s, strict=True)
        track.notes = [pretty_midi.Note(90, *note) for note in notes]
        midi.instruments.append(track)
    with tempfile.TemporaryDirectory() as folder:
        midi.write(f"{folder}/in.mid")
        command = ["fluidsynth", "-niq", "-R0", "-C0", "-F", "out.wav", Path(FONT.value).resolve(), "in.mid"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return read_recording(f"{folder}/out.wav").mono


def load(piece: str) -> tuple[np.ndarray, Score, Score]:
    """The recording, its labels and its unaligned score."""
    folder = next(Path(DATA.value).glob(f"{piece}*"))
    labels = read_score(sorted(folder.glob("Notes_*.txt")))
    sheet = next(folder.glob("Sco_*.mid"), None)
    written = read_score(sheet) if sheet else labels.retimed(lambda t: 1.3 * t + 0.3 * np.sin(t))
    if FONT.value:
        labels = labels.retimed(lambda t: t / 2)
        return rendered(labels), labels, written
    return read_recording(next(folder.glob("AuMix_*.wav"))).mono, labels, written


def in_hall(mono: np.ndarray) -> np.ndarray:
    """With 1.2 s of reverberation, 5 dB under the direct sound."""
    length = round(1.2 * SAMPLE_RATE_HZ)
    response = np.random.default_rng(0).normal(size=length) * np.logspace(0, -3, length)
    response *= 10 ** (-5 / 20) / np.linalg.norm(response)
    response[0] = 1
    return fftconvolve(mono, response)[: len(mono)].astype(np.float32)


def onset_errors_s(found: Score, labels: Score) -> np.ndarray:
    """From each labelled note to the nearest one of its part and pitch class; infinite if there is none."""
    errors = []
    for part, truth in zip(found.parts, labels.parts, strict=True):
        for onset_s, pitch in zip(truth.onset_s, truth.pitch, strict=True):
            errors.append(min(part.onset_s[part.pitch % 12 == pitch % 12] - onset_s, key=abs, default=np.inf))
    return np.array(errors)


def print_accuracy(pieces: list[tuple[np.ndarray, Score, Score]]) -> None:
    print("piece, room, within 50 ms, median lag, activity, tuning, confidence, labels kept, warnings")
    for room in ("dry", "hall"):
        every = []
        for name, (dry, labels, written) in zip(PIECES.value, pieces, strict=True):
            mono = in_hall(dry) if room == "hall" else dry
            match, control = match_score(mono, written), match_score(mono, labels)
            every.append(errors_s := onset_errors_s(match.score, labels))
            time_s = np.arange(0, len(mono) / SAMPLE_RATE_HZ, 0.01)
            rests = [[p.note_at(time_s) == REST for p in s.parts] for s in (match.score, labels)]
            print(
                f"{name}, {room}, {np.mean(abs(errors_s) <= 0.05):.1%}, {1000 * np.median(errors_s):.0f} ms, "
                f"{np.equal(*rests).mean():.1%}, {match.tuning_cents:.0f} cents, {match.confidence:.2f}, "
                f"{not control.aligned}, {match.warnings + control.warnings}"
            )
        print(f"all, {room}, {np.mean(abs(np.concatenate(every)) <= 0.05):.1%}")


def print_wrong(pieces: list[tuple[np.ndarray, Score, Score]]) -> None:
    passed = []
    pairs = list(itertools.permutations(pieces, 2))
    for (mono, _, _), (_, _, written) in pairs:
        try:
            match = match_score(mono, written)
        except InputError:
            continue
        passed.append(f"confidence {match.confidence:.2f}: {match.warnings[:1]}")
    print(f"{len(pairs) - len(passed)} of {len(pairs)} refused", *passed, sep="\n")


def joined(scores: list[Score], starts_s: np.ndarray) -> Score:
    moved = [score.retimed(start_s.__add__) for score, start_s in zip(scores, starts_s, strict=False)]
    return Score(tuple(map(sections.joined, zip(*(score.parts for score in moved), strict=True))))


def print_detours(pieces: list[tuple[np.ndarray, Score, Score]]) -> None:
    for name, (mono, labels, written) in zip(PIECES.value, pieces, strict=True):
        end_s = len(mono) / SAMPLE_RATE_HZ
        a, b = round(end_s / 2) - 5, round(end_s / 2) + 5
        phase = 2 * np.pi * 60 * np.arange(len(mono)) / SAMPLE_RATE_HZ
        buzz = sum(np.sin(k * phase) / k for k in range(1, 12))
        false_start = np.pad(mono[: 6 * SAMPLE_RATE_HZ], (0, 3 * SAMPLE_RATE_HZ))
        for detour, before, sound, spans_s in [
            ("10 s cut", mono[:0], mono, [(0, a), (b, end_s)]),
            ("10 s twice", mono[:0], mono, [(0, b), (a, end_s)]),
            ("false start", false_start, mono, [(0, end_s)]),
            ("hum", mono[:0], mono + 10 ** (-15 / 20) * mono.std() / buzz.std() * buzz, [(0, end_s)]),
        ]:
            takes = [sound[round(x * SAMPLE_RATE_HZ) : round(y * SAMPLE_RATE_HZ)] for x, y in spans_s]
            starts_s = np.cumsum([len(take) for take in (before, *takes)]) / SAMPLE_RATE_HZ
            truth = joined([labels.excerpt(*span_s) for span_s in spans_s], starts_s)
            match = match_score(np.concatenate([before, *takes]).astype(np.float32), written)
            within = np.mean(abs(onset_errors_s(match.score, truth)) <= 0.1)
            print(f"{name}, {detour}, {within:.1%} within 100 ms, {match.warnings}")


def print_played(folder: Path) -> None:
    mono = read_recording(next(folder.glob("recording.*"))).mono
    match = match_score(mono, read_score(next(folder.glob("score.*"))))
    onset_s, pitch = (
        np.concatenate([getattr(p, x) for p in match.score.parts]) for x in ("onset_s", "pitch")
    )
    # As in notes.csv, a trill begins with its first sound, whichever pitch that has.
    begins = ~np.concatenate([part.mark("extra") for part in match.score.parts])
    onset_s = onset_s[begins][np.cumsum(begins) - 1]
    truth = np.loadtxt(folder / "played.csv", delimiter=",", skiprows=1, usecols=(0, 2))
    errors_s = np.array([abs(onset_s[pitch == p] - time_s).min(initial=np.inf) for time_s, p in truth])
    within = ", ".join(f"{np.mean(errors_s <= ms / 1000):.1%} within {ms} ms" for ms in (50, 100))
    print(f"{folder.name}, {match.way}, {within}, {match.warnings}")


def print_cost(pieces: list[tuple[np.ndarray, Score, Score]]) -> None:
    mean_s = np.mean([len(mono) for mono, _, _ in pieces]) / SAMPLE_RATE_HZ
    takes = itertools.islice(itertools.cycle(pieces), max(round(60 * MINUTES.value / mean_s), 1))
    monos, truths, sheets = (list(column) for column in zip(*takes, strict=True))
    mono = np.concatenate(monos)
    labels = joined(truths, np.cumsum([0, *map(len, monos)]) / SAMPLE_RATE_HZ)
    written = joined(sheets, np.cumsum([0, *(max(p.offset_s[-1] for p in s.parts) for s in sheets)]))
    duration_s = len(mono) / SAMPLE_RATE_HZ
    for name, score in (("aligned", labels), ("unaligned", written)):
        started_s = time.process_time()
        match = match_score(mono, score)
        cost_s = time.process_time() - started_s
        within = np.mean(abs(onset_errors_s(match.score, labels)) <= 0.05)
        print(f"{duration_s:.0f} s, {name}: {12 * cost_s / duration_s:.3f} s per 12 s, {within:.1%} in 50 ms")
    tracemalloc.start()  # slows the run, so it has one of its own
    match_score(mono, written)
    print(f"unaligned: {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB at the peak")


def main(_: list[str]) -> None:
    if PLAYED.value:
        for piece in PIECES.value:
            print_played(Path(DATA.value) / piece)
        return
    reports = [(WRONG, print_wrong), (DETOURS, print_detours), (MINUTES, print_cost)]
    report = next((report for flag, report in reports if flag.value), print_accuracy)
    report([load(piece) for piece in PIECES.value])


if __name__ == "__main__":
    app.run(main)
