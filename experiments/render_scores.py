"""Plays passages of scores with the Philharmonia's recorded notes, and writes them in URMP's layout.

python experiments/render_scores.py --flagfile=experiments/ensembles.flags --library=PHILHARMONIA *.mxl
"""

import dataclasses
import shutil
from pathlib import Path

import numpy as np
from absl import app, flags
from piece_writer import write_piece
from recorded_notes import NOTE_GRID, RecordedNote, recorded_notes
from sample_player import play

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.instruments import URMP_CODES
from ddspmm_jax.core.score import Part, Score
from ddspmm_jax.io.datasets.pieces import read_pieces
from ddspmm_jax.io.scores.reading import read_score

LIBRARY = flags.DEFINE_string("library", None, "The Philharmonia's folder of instruments.", required=True)
OUT = flags.DEFINE_string("out", None, "Folder to write.", required=True)
LINEUPS = flags.DEFINE_list(
    "lineups", None, "Ensembles in URMP's codes, from the top line down.", required=True
)
EXCLUDE = flags.DEFINE_list(
    "exclude", [], "Files of the library to leave alone, such as Fs for every F sharp."
)
ONLY = flags.DEFINE_list("only", [], "Use these files of the library alone, as for a held-out set.")
TAKES = flags.DEFINE_integer("takes", 1, "Pieces for each line-up.")
SECONDS = flags.DEFINE_integer("seconds", 24, "Length of a piece.")
SEED = flags.DEFINE_integer("seed", 0, "Seed of the passages and of their performance.")


def passage(rng: np.random.Generator, scores: list[Score], players: int, length_s: float) -> list[Part]:
    """So many players' lines, at 0.6 to 3 times their length, from a place where each is mostly playing.

    In a third of the passages one line is doubled, in unison or at the octave.
    """
    doubled = players > 4 or (players > 1 and rng.random() < 1 / 3)
    for _ in range(1000):
        score, stretch = scores[rng.integers(len(scores))], 0.6 * 5 ** rng.random()
        parts = score.retimed(lambda time_s, stretch=stretch: stretch * time_s).parts
        start_s = rng.uniform(0, max(0, max(part.offset_s[-1] for part in parts) - length_s))
        lines = [parts[voices[0]].excerpt(start_s, start_s + length_s) for voices in score.players]
        lines = [line for line in lines if (line.offset_s - line.onset_s).sum() > 0.45 * length_s]
        if len(lines) >= players - doubled:
            chosen = [lines[k] for k in sorted(rng.choice(len(lines), players - doubled, replace=False))]
            if doubled:
                k = int(rng.integers(len(chosen)))
                chosen.insert(k + 1, chosen[k].shifted(-12 * int(rng.random() < 0.6)))
            return chosen
    raise app.UsageError(f"The scores have no passage of {length_s} s in which {players} players are busy.")


def arranged(part: Part, instrument: str, notes: list[RecordedNote], semitones: int) -> Part:
    """Transposed, and moved by the fewest octaves into the range of the instrument's recordings."""
    low, high = np.percentile([note.pitch for note in notes], [0, 95]).round() + np.array([-1, 1])
    octaves = [part.pitch + semitones + shift for shift in (0, 12, -12, 24, -24)]
    pitch = min(octaves, key=lambda pitch: max(0.05, np.mean((pitch < low) | (pitch > high))))
    pitch += 12 * (
        np.ceil(np.maximum(low - pitch, 0) / 12) - np.ceil(np.maximum(pitch - high, 0) / 12)
    ).astype(int)
    return dataclasses.replace(part, instrument=instrument, pitch=pitch)


def main(arguments: list[str]) -> None:
    if not arguments[1:]:
        raise app.UsageError("Name at least one score.")
    scores = [read_score(path) for path in arguments[1:]]
    lineups = [[URMP_CODES[code] for code in lineup.split("_")] for lineup in LINEUPS.value]
    wanted = sorted(set().union(*lineups))
    notes = recorded_notes(
        read_pieces(LIBRARY.value, only=ONLY.value, exclude=EXCLUDE.value, instruments=wanted, grid=NOTE_GRID)
    )
    print(", ".join(f"{len(notes[name])} {name} notes" for name in wanted))
    for number, lineup in enumerate(lineups * TAKES.value, 1):
        rng = np.random.default_rng([SEED.value, number])
        lines, semitones = passage(rng, scores, len(lineup), SECONDS.value), int(rng.integers(-4, 5))
        parts = [
            arranged(line, name, notes[name], semitones) for line, name in zip(lines, lineup, strict=True)
        ]
        stems = play(rng, parts, notes, SECONDS.value)
        folder = write_piece(Path(OUT.value), f"{number:03d}_Rendered{number}", stems)
        try:
            read_pieces(folder)
        except InputError as error:  # a soft, low note can be nearly all second harmonic, and pass for a slip
            print(f"Left out: {error}")
            shutil.rmtree(folder)


if __name__ == "__main__":
    app.run(main)
