"""Writes the files that the tests beside it hold later code to. Run it with the release to pin installed:

python tests/released/record.py
"""

import dataclasses
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from ddspmm_jax.data.score import read_score
from ddspmm_jax.types import Score

import ddspmm_jax as dm
from ddspmm_jax.evaluation.example import example_stems

HERE = Path(__file__).parent
METHODS = {
    "fast": {},
    # The paper's loss is chaotic in pitch, so these must not depend on the aligner's tuning.
    "authors": {"sampler": "authors", "steps": 4, "tuning": False},
    "paper": {"sampler": "paper", "steps": 4, "tuning": False},
    "fit": {"method": "fit", "steps": 2, "tuning": False},
    "fit_tuned": {"method": "fit", "fit": "tuned"},
    "harmonic": {"method": "harmonic"},
    "separate": {"method": "separate"},
    "score": {"method": "score"},
}
TINY = """autoencoder.width=8 autoencoder.timbre_features=2 autoencoder.harmonics=12 autoencoder.noise_bands=5
prior.channels=4 prior.bottleneck=4 prior.step_embedding=4 prior.instrument_embedding=2 augmented_copies=1
autoencoder_training.steps=2 autoencoder_training.batch=2 prior_training.steps=6 prior_training.batch=2
prior_training.crop_frames=16 prior_training.learning_rate=0.05""".split()  # noqa: SIM905
TRAIN = ["train", "--data=solos", "--out=run", "--save_every=3", *(f"--set={text}" for text in TINY)]


def record_files(root, violin, cello):
    import pretty_midi

    (root / "solos/violin").mkdir(parents=True)
    soundfile.write(root / "solos/violin/take.flac", violin.audio[:40000], 16000)
    np.savetxt(root / "solos/violin/take.f0.txt", np.c_[np.arange(79) * 0.032, violin.f0_hz[:79]], "%.3f")
    subprocess.run([sys.executable, "-m", "ddspmm_jax", *TRAIN], cwd=root, check=True)
    shutil.copytree(root / "run", root / "model", ignore=shutil.ignore_patterns("training"))
    # What a kill halfway through the prior leaves.
    for name in ("prior/checkpoints/6", "cache", "prior/tensorboard", "autoencoder/tensorboard"):
        shutil.rmtree(root / "run/training" / name)
    (root / "run/prior.npz").unlink()
    description = json.loads((root / "run/model.json").read_text()) | {"prior": None}
    (root / "run/model.json").write_text(json.dumps(description))

    # Both lines in one track: the release makes a source of each voice.
    midi, mixture = pretty_midi.PrettyMIDI(), (violin.audio + cello.audio)[:20000]
    midi.instruments.append(pretty_midi.Instrument(40, name="Violin"))
    midi.instruments[0].notes = [pretty_midi.Note(80, pitch, 0.4, 1.2) for pitch in (78, 50)]
    for name, options in (
        ("guided", {"model": root / "model", "samples": 2}),
        ("harmonic", METHODS["harmonic"]),
    ):
        result = dm.estimate(mixture, read_score(midi), align="never", steps=3, **options)
        dataclasses.replace(result, recording=None).save(root / name)
    shutil.make_archive(str(HERE / "stored"), "zip", root)


def record_methods(violin, cello):
    curves = {}
    for name, settings in METHODS.items():
        result = dm.estimate(violin.audio + cello.audio, Score((violin.part, cello.part)), **settings)
        curves[name] = np.stack(result.params[:2])
    np.savez_compressed(HERE / "methods.npz", **curves)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        record_files(Path(folder), *example_stems())
    record_methods(*example_stems())
