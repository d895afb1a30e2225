"""What the command costs from end to end: start-up, steady time and memory. Each figure is a median.

python experiments/whole_runs.py --data=BACH10 --torch_python=ENV/bin/python [--minutes=5,50]
"""

import collections
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile
from absl import app, flags

from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.score import Part, Score
from ddspmm_jax.core.signals import Stem
from ddspmm_jax.dsp.resampling import resample
from ddspmm_jax.io.datasets.pieces import read_pieces
from ddspmm_jax.io.scores.midi.writing import write_midi

DATA = flags.DEFINE_string("data", None, "Pieces in URMP's layout.", required=True)
PIECE = flags.DEFINE_string("piece", "08", "The quartet to use.")
MINUTES = flags.DEFINE_list("minutes", "", "Lengths to repeat it to, as 48 kHz stereo. These run once.")
REPEATS = flags.DEFINE_integer("repeats", 5, "Runs of each other case.")
TORCH = flags.DEFINE_string("torch_python", None, "A Python that has PyTorch, to time B between the runs.")
AGAINST = flags.DEFINE_string("against", None, "A checkout of another version, to run the manifests too.")
MANIFESTS = {"twelve quartets of 12 s": "quartets.csv", "twelve duets, trios and quartets": "mixed.csv"}


def write_inputs(stems: list[Stem], name: Path, from_s: float, length_s: float, stereo: bool = False) -> None:
    """NAME.wav and NAME.mid: a span of the piece, which is repeated as often as it takes."""
    audio, rate_hz = np.array([stem.audio for stem in stems]).T, 48000 if stereo else SAMPLE_RATE_HZ
    piece_s, left = len(audio) / SAMPLE_RATE_HZ, np.linspace(0.3, 0.7, len(stems))
    mixture = resample(
        audio @ (np.c_[left, 1 - left] if stereo else np.ones((len(left), 1))), SAMPLE_RATE_HZ, rate_hz
    )
    first, stop = round(from_s * rate_hz), round((from_s + length_s) * rate_hz)
    with soundfile.SoundFile(f"{name}.wav", "w", rate_hz, mixture.shape[1]) as file:
        for at in range(0, stop, len(mixture)):
            file.write(mixture[max(first - at, 0) : stop - at])
    shifts_s = np.arange(0, from_s + length_s, piece_s)[:, None]
    parts = [
        Part(
            p.name,
            p.instrument,
            *((x + shifts_s).ravel() for x in (p.onset_s, p.offset_s)),
            np.tile(p.pitch, len(shifts_s)),
        )
        for p in (stem.part for stem in stems)
    ]
    write_midi(Score(tuple(parts)).excerpt(from_s, from_s + length_s), Path(f"{name}.mid"))


def run(folder: Path, name: str, *more: str, package: str = "") -> dict[str, float]:
    is_manifest = name.endswith(".csv")
    inputs = [f"--manifest={name}"] if is_manifest else [f"--mixture={name}.wav", f"--score={name}.mid"]
    env = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    env |= {"DDSPMM_CACHE": str(folder / ("other" if package else "cache")), "PYTHONPATH": package}
    shutil.rmtree(folder / "out", ignore_errors=True)
    command = [sys.executable, "-m", "ddspmm_jax", "estimate", *inputs, *more, "--out=out", "--noprogress"]
    start_s = time.perf_counter()
    _, status, usage = os.wait4(subprocess.Popen(command, cwd=folder, env=env).pid, 0)
    figures = {"in all, s": time.perf_counter() - start_s, "MB": usage.ru_maxrss / 1e3}
    if status:
        sys.exit(status)
    if is_manifest:
        return figures
    stored = json.loads((folder / "out/estimate.json").read_bytes())
    return (
        figures
        | stored["timing"]
        | {"per 12 s": 12 * stored["timing"]["run_s"] * SAMPLE_RATE_HZ / stored["samples"]}
    )


def main(_: list[str]) -> None:
    stems, runs, baselines_s = (
        list(read_pieces(DATA.value, only=[PIECE.value])[0].stems),
        collections.defaultdict(list),
        [],
    )
    with tempfile.TemporaryDirectory() as name:
        folder, piece_s = Path(name), len(stems[0].audio) / SAMPLE_RATE_HZ
        write_inputs(stems, folder / "quartet", 0, piece_s)
        write_inputs(stems[1:], folder / "trio", 0, piece_s)
        write_inputs(stems, folder / "long", 0, 240, stereo=True)
        write_inputs(stems, folder / "alone", 104, 20, stereo=True)
        for kind, sizes in ("quartets", 1), ("mixed", 3):
            for k in range(12):
                write_inputs(stems[k % sizes :], folder / f"{kind}{k}", 1.5 * k, 12)
            rows = (f"{k},{kind}{k}.wav,{kind}{k}.mid\n" for k in range(12))
            (folder / f"{kind}.csv").write_text("name,mixture,score\n" + "".join(rows))
        if other := AGAINST.value and os.path.abspath(AGAINST.value):
            run(folder, "mixed.csv", package=other)  # it compiles
        for _ in range(REPEATS.value):
            shutil.rmtree(folder / "cache", ignore_errors=True)
            for case, inputs in {
                "a quartet, first ever": ["quartet"],
                "the second time": ["quartet"],
                "then a trio, for the first time": ["trio"],
                "the trio again": ["trio"],
                "20 s of 4 minutes": ["long", "--start=104", "--end=124"],
                "those 20 s alone": ["alone"],
            }.items():
                runs[case].append(run(folder, *inputs))
            for case, manifest in MANIFESTS.items():
                runs[case].append(run(folder, manifest))
                if other:
                    runs[f"{case}, in the other version"].append(run(folder, manifest, package=other))
            if TORCH.value:
                command = [
                    TORCH.value,
                    Path(__file__).with_name("torch_baseline.py"),
                    "--alone",
                    "--repeats=1",
                ]
                baselines_s.append(json.loads(subprocess.check_output(command))["step_s"])
        for minutes in MINUTES.value:
            write_inputs(stems, folder / "long", 0, 60 * float(minutes), stereo=True)
            runs[f"{minutes} minutes"].append(run(folder, "long"))

    columns = ["compile_s", "run_s", "per 12 s", "in all, s", "MB"]
    print("| run |", " | ".join(columns), "|\n" + "|---" * (len(columns) + 1) + "|")
    for case, rows in runs.items():
        medians = {key: np.median([row[key] for row in rows]) for key in rows[0]}
        print(
            f"| {case} |",
            " | ".join(f"{medians[key]:.{2 * (key != 'MB')}f}" if key in medians else "" for key in columns),
            "|",
        )
    if baselines_s:
        print(f"\nB: {np.median(baselines_s):.2f} s")


if __name__ == "__main__":
    app.run(main)
