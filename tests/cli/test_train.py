"""Training through the command: from nothing, killed, sharded, fine-tuned, and with the paper's networks."""

import os
import shutil
import socket
import subprocess
import sys
import time

import jax
import numpy as np
import pytest
import soundfile

import ddspmm_jax as dm
from ddspmm_jax.core.score import Score
from ddspmm_jax.io.scores.midi import write_midi

TINY = [
    f"--set={setting}"
    for setting in (
        "autoencoder.width=16",
        "prior.channels=8",
        "prior.bottleneck=8",
        "augmented_copies=1",
        *(
            f"{stage}_training.{x}"
            for stage in ("autoencoder", "prior")
            for x in ("steps=24", "batch=4", "crop_frames=16")
        ),
    )
]


@pytest.fixture(scope="module", autouse=True)
def quick_compiles():
    """These runs take a few steps each, so optimizing their programs would be most of the time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
        yield


@pytest.fixture(scope="module")
def train(urmp_folder):
    return [
        "train",
        f"--data={urmp_folder}",
        "--validation=Opening",
        "--save_every=6",
        "--credit=A test.",
        *TINY,
    ]


@pytest.fixture(scope="module")
def tiny_model(ddspmm, train, tmp_path_factory):
    out = tmp_path_factory.mktemp("tiny")
    ddspmm(*train, f"--out={out}")
    return out


def start(*arguments, env=None):
    command = [sys.executable, "-m", "ddspmm_jax", *arguments]
    return subprocess.Popen(command, env=os.environ | (env or {}), stderr=subprocess.DEVNULL)


def test_a_tiny_model_is_trained_and_evaluated(ddspmm, tiny_model, urmp_folder, tmp_path):
    model = dm.load_model(tiny_model)
    assert (model.instruments, model.credit, model.f0_sources) == (
        ("any", "cello", "violin"),
        "A test.",
        ("labels",),
    )
    for stage in ("autoencoder", "prior"):
        (events,) = (tiny_model / "training" / stage / "tensorboard").iterdir()
        assert b"loss/validation" in events.read_bytes() and b"audio/wav" in events.read_bytes()

    command = [
        "evaluate",
        f"--data={urmp_folder}",
        "--pieces=02",
        f"--model={tiny_model}",
        f"--out={tmp_path}",
    ]
    command += ["--steps=2", "--methods=score,paper,fast,reconstruction"]
    first = ddspmm(*command)
    assert first.stdout.strip() == (tmp_path / "table.md").read_text(encoding="utf-8").strip()
    assert all(f"| {row}" in first.stdout for row in ("score", "Proposed, paper", "fast", "Reconst."))
    assert len((tmp_path / "segments.csv").read_text().splitlines()) == 1 + 4 * 2
    assert r"\bottomrule" in (tmp_path / "table.tex").read_text() and list(tmp_path.glob("figures/*.png"))
    again = ddspmm(*command)
    assert again.stdout == first.stdout and "estimating" not in again.stderr


def test_a_killed_run_ends_in_the_same_weights(ddspmm, train, tiny_model, tmp_path):
    for stage in ("autoencoder", "prior"):
        process = start(*train, f"--out={tmp_path}")
        # The second checkpoint's temporary folder counts, so the kill often lands in the middle of a save.
        while process.poll() is None and not list(tmp_path.glob(f"training/{stage}/checkpoints/12*")):
            time.sleep(0.005)
        process.kill()
        assert process.wait() != 0
    ddspmm(*train, f"--out={tmp_path}")
    assert dm.load_model(tmp_path).identity == dm.load_model(tiny_model).identity


@pytest.mark.slow
def test_two_processes_of_two_devices_match_one_device(train, tiny_model, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        cluster = [f"--coordinator=127.0.0.1:{probe.getsockname()[1]}", "--processes=2", f"--out={tmp_path}"]
    env = {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "2"}
    processes = [start(*train, *cluster, f"--process_id={number}", env=env) for number in range(2)]
    try:
        assert [process.wait(400) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    sharded, single = (dm.load_model(folder) for folder in (tmp_path, tiny_model))
    for name in ("autoencoder", "prior"):
        a, b = (
            np.concatenate([x.ravel() for x in jax.tree.leaves(getattr(m, name))]) for m in (sharded, single)
        )
        assert np.abs(a - b).mean() < 1e-4  # the weights moved about a hundred times as far


def test_fine_tuning_on_solos_adds_an_instrument(ddspmm, duet, tiny_model, tmp_path):
    (solos := tmp_path / "solos" / "Erhu").mkdir(parents=True)
    soundfile.write(solos / "take one.flac", duet.stems[0].audio[:64000], 16000)
    write_midi(Score((duet.stems[0].part.excerpt(0, 4),)), solos / "take one.mid")
    ddspmm(
        "train",
        f"--data={solos.parent}",
        f"--init_from={tiny_model}",
        f"--out={tmp_path / 'new'}",
        "--stage=prior",
    )
    old, new = dm.load_model(tiny_model), dm.load_model(tmp_path / "new")
    assert new.instruments == (*old.instruments, "erhu") and "swiftf0" in new.f0_sources
    assert new.identity["autoencoder"] == old.identity["autoencoder"]
    assert not old.parent and new.parent.startswith(
        f"{tiny_model.name} (autoencoder {old.identity['autoencoder']}"
    )
    np.testing.assert_array_equal(new.stats.mean_timbre[1:3], old.stats.mean_timbre[1:])
    np.testing.assert_array_equal(new.stats.residual_std, old.stats.residual_std)


@pytest.mark.slow
def test_the_paper_preset_takes_real_steps(ddspmm, urmp_folder, duet, tmp_path):
    short = [
        f"--set={s}_training.{x}"
        for s in ("autoencoder", "prior")
        for x in ("steps=2", "batch=1", "crop_frames=16")
    ]
    done = ddspmm(
        "train", f"--data={urmp_folder}", "--exclude=01", "--preset=paper", f"--out={tmp_path}", *short
    )
    assert "Training the prior: 16 segments, 2 steps with a batch of 1" in done.stderr
    model = dm.load_model(tmp_path)
    assert model.reverb.shape == (16000,) and model.reverb.any()
    assert model.prior["batch_stats"]["Block2d_0"]["BatchNorm_0"]["mean"].any()
    assert model.stats.score_levels_db.tolist() == [-40, -60]
    assert dm.estimate(duet.mixture, duet.score, model=model, method="authors", steps=2).audio.std() > 0


def test_every_bad_file_is_listed_before_training(ddspmm, urmp_folder, tmp_path):
    data = shutil.copytree(urmp_folder, tmp_path / "data")
    missing, short = next(data.glob("01*/Notes_1*")), next(data.glob("02*/AuSep_2*"))
    missing.unlink()
    soundfile.write(short, np.full(800, 0.1), 16000)
    message = ddspmm(
        "train", f"--data={data}", "--validation=02", f"--out={tmp_path / 'model'}", status=2
    ).stderr
    assert missing.name in message and short.name in message
    assert not (tmp_path / "model").exists()


@pytest.mark.slow
@pytest.mark.parametrize(("rate_hz", "hop_samples"), [(44100, 441), (16000, 64)])
def test_a_model_of_another_grid_trains_estimates_and_is_evaluated(
    ddspmm, train, duet, urmp_folder, tmp_path, rate_hz, hop_samples
):
    grid = f"--set=grid.rate_hz={rate_hz}", f"--set=grid.hop_samples={hop_samples}"
    ddspmm(*train, *grid, f"--out={tmp_path}/model")
    result = dm.estimate(duet.mixture, duet.score, model=tmp_path / "model", steps=2)
    assert np.diff(result.frame_time_s) == pytest.approx(hop_samples / rate_hz)
    assert result.audio.shape[1] / rate_hz == pytest.approx(len(duet.mixture) / 16000, abs=0.02)
    result.save(tmp_path / "result")
    assert dm.load_estimate(tmp_path / "result").grid == result.grid
    dm.evaluate(urmp_folder, tmp_path / "table", model=tmp_path / "model", methods=["fast:steps=2"])
    assert "fast" in (tmp_path / "table/table.md").read_text()
