"""Writes an archive of what the installed release stores. It is named for that release's commit:

python tests/stored/record.py 4ed26a8

The archives of the two earlier commits were written in the same way, and hold less.
"""

import contextlib
import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pretty_midi
import soundfile

import ddspmm_jax as dm
from ddspmm_jax.cli import main
from ddspmm_jax.evaluation.example import example_piano, example_stems

HERE = Path(__file__).parent
TINY_AUTOENCODER = {
    "autoencoder.width": 8,
    "autoencoder.timbre_features": 2,
    "autoencoder.harmonics": 12,
    "autoencoder.noise_bands": 5,
    "autoencoder_training.steps": 2,
    "autoencoder_training.batch": 2,
}
TINY_PRIOR = {
    "prior.channels": 4,
    "prior.bottleneck": 4,
    "prior.step_embedding": 4,
    "prior.instrument_embedding": 2,
    "augmented_copies": 1,
    "prior_training.steps": 6,
    "prior_training.batch": 2,
    "prior_training.crop_frames": 16,
    "prior_training.learning_rate": 0.05,
}
EDITS = {
    "format_version": 1,
    "edits": [
        {"source": 0, "note": 0, "cents": -40, "vibrato": 0.5},
        {"source": 0, "voice": 0, "start_s": 0.9, "semitones": 1, "retune": 1},
        {"source": 1, "end_s": 0.8, "gain_db": 4},
        {"source": 1, "start_s": 1.1, "mute": True},
    ],
}


def train_command(out, settings):
    changes = (f"--set={name}={value}" for name, value in settings.items())
    return ["train", "--data=solos", f"--out={out}", "--save_every=3", *changes]


TRAIN = train_command("run", TINY_AUTOENCODER | TINY_PRIOR)
FINE_TUNE = [*train_command("fine_tune", TINY_PRIOR), "--init_from=shipped_v1", "--stage=prior"]


def record_training(violin):
    """Each run is left as a kill halfway through the prior would leave it, beside what it would have made."""
    Path("solos/violin").mkdir(parents=True)
    soundfile.write("solos/violin/take.flac", violin.audio[:40000], 16000)
    np.savetxt("solos/violin/take.f0.txt", np.c_[np.arange(79) * 0.032, violin.f0_hz[:79]], "%.3f")

    main.run(TRAIN)
    shutil.copytree("run", "model", ignore=shutil.ignore_patterns("training"))
    Path("run/prior.npz").unlink()
    description = json.loads(Path("run/model.json").read_text()) | {"prior": None}
    Path("run/model.json").write_text(json.dumps(description))

    main.run(FINE_TUNE)
    Path("fine_tune/prior.npz").rename("fine_tuned_prior.npz")
    for path in Path("fine_tune").glob("*.*"):
        path.unlink()

    for pattern in ("prior/checkpoints/6", "cache", "*/tensorboard"):
        for folder in list(Path().glob(f"*/training/{pattern}")):
            shutil.rmtree(folder)


def midi_of(parts_by_program, end_s):
    midi = pretty_midi.PrettyMIDI()
    for program, parts in parts_by_program.items():
        track = pretty_midi.Instrument(program)
        for part in parts:
            for pitch, onset_s, offset_s in zip(part.pitch, part.onset_s, part.offset_s, strict=True):
                if onset_s < end_s - 0.1:
                    track.notes.append(pretty_midi.Note(80, int(pitch), onset_s, min(offset_s, end_s)))
        midi.instruments.append(track)
    return midi


def record_estimates(violin, cello):
    piano, voices, _ = example_piano(len(violin.audio))
    for name, other, tracks, options in (
        ("guided", cello.audio, {42: [cello.part]}, {"samples": 2}),
        ("piano", piano, {0: voices}, {"rest": True}),
    ):
        mixture = (violin.audio + other)[:22000]
        midi = midi_of({40: [violin.part]} | tracks, 1.35)
        result = dm.estimate(mixture, midi, model="model", align="never", steps=3, **options)
        result.save(f"results/{name}")
        Path(f"results/{name}/report.html").unlink()  # large, and no code reads it
    Path("results/guided/edits.json").write_text(json.dumps(EDITS))
    np.save("remix.npy", dm.remix("results/guided", "results/guided/edits.json").samples)


if __name__ == "__main__":
    archive = HERE.resolve() / sys.argv[1]
    violin, cello = example_stems()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        record_training(violin)
        record_estimates(violin, cello)
        shutil.make_archive(str(archive), "zip", folder)
