"""notes.csv: a row per note."""

from pathlib import Path

from ddspmm_jax.core.estimate import Estimate
from ddspmm_jax.core.notes import Note, measure_notes


def write_notes(estimate: Estimate, path: Path) -> None:
    # Only numbers go in, so a spreadsheet finds nothing that it could run as a formula.
    lines = [",".join(["source", *Note._fields, "ensemble_cents"])]
    for source, voices in enumerate(estimate.score.players, 1):
        lines += [
            f"{source},{note.onset_s + estimate.start_s:.3f},{note.duration_s:.3f},{note.score_pitch},"
            f"{note.intonation_cents:z.1f},{note.level_db:z.1f},{note.vibrato_hz:.2f},{note.vibrato_cents:.1f},"
            f"{note.intonation_cents - estimate.tuning_cents:z.1f}"
            for note in sorted(note for voice in voices for note in measure_notes(estimate, voice))
        ]
    path.write_text("\n".join(lines) + "\n", encoding="ascii")
