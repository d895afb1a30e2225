import csv

import numpy as np
import pytest

import ddspmm_jax as dm
from ddspmm_jax.cli import main
from ddspmm_jax.evaluation import suite
from ddspmm_jax.evaluation.tasks import Task, tasks_of


class Quieter(Task):
    gain: float = 0.5

    def degraded(self, audio, rng):
        return self.gain * audio


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setitem(suite.SUITES, "synthetic", suite.Size(136, 1, 2))


def sheet(path):
    with open(path) as file:
        return [{k: x for k, x in row.items() if k != "run_s"} for row in csv.DictReader(file)]


def test_posterior_finds_the_closed_form_and_the_table_repeats(tmp_path):
    flags = ["evaluate", "--suite=synthetic", "--tasks=linear", "--methods=posterior", "--names=Ours"]
    for name in "ab":
        main.run([*flags, "--columns=crps_db,variance_ratio", f"--out={tmp_path / name}"])
    rows = sheet(tmp_path / "a/segments.csv")
    assert rows == sheet(tmp_path / "b/segments.csv") and len(rows) == 4
    for column, ideal, slack in (("mean_error_ratio", 1, 0.25), ("variance_ratio", 1, 0.1)):
        assert np.mean([float(row[column]) for row in rows]) == pytest.approx(ideal, abs=slack)
    table = (tmp_path / "a/leaderboard.md").read_text(encoding="utf-8")
    assert "| method | CRPS, dB | variance, ratio |" in table and "| Ours |" in table


def test_the_fast_samples_of_a_suite_differ_in_a_gap(tmp_path):
    dm.evaluate(out=tmp_path, suite="synthetic", tasks=["gap"], methods=["fast", "fast:smooth_gaps=true"])
    coverage = [float(row["coverage_db"]) for row in sheet(tmp_path / "segments.csv")]
    sampled, smoothed = np.reshape(coverage, (2, -1)).mean(1)
    assert sampled > 0.6 and smoothed < 0.4


def test_the_data_are_those_of_this_version():
    cases = suite.suite_cases("synthetic", tasks_of(["mixture", "unison", "gap"]))
    (case,), unison, gap = cases["mixture"], cases["unison"][0], cases["gap"][0]
    figures = case.truth.f0_hz.mean(), case.truth.loudness_db.mean(), case.segment.measurement.mean()
    assert (suite.VERSION, *figures) == pytest.approx((1, 344.966, -24.135, 0.075187), rel=1e-3)
    np.testing.assert_array_equal(*(part.pitch for part in unison.parts))
    assert not gap.segment.measurement[32:47].any() and gap.segment.measurement[:30].all()


def test_each_task_does_what_it_says():
    rng = np.random.default_rng(0)
    audio = rng.standard_normal(5 * 16000, np.float32)
    heard = {k: x.degraded(audio, rng) for k, x in tasks_of(["gap", "clip", "lowpass", "noise"]).items()}
    assert np.mean(heard["gap"] == 0) == pytest.approx(0.2, abs=0.001)
    assert heard["clip"].max() == pytest.approx(np.abs(audio).max() / 4)
    power = np.abs(np.fft.rfft(heard["lowpass"] * np.hanning(len(audio)))) ** 2
    assert power[5 * 2020 :].mean() < 1e-5 * power[: 5 * 1900].mean()
    assert np.var(heard["noise"] - audio) == pytest.approx(0.1, rel=0.05)


def test_a_task_of_ones_own_runs_on_stems_and_a_suite_says_what_it_lacks(urmp_folder, tmp_path):
    dm.evaluate(urmp_folder, tmp_path, pieces=["02"], methods=["score"], tasks=["gap", "unison", Quieter])
    lengths_s = {row["task"]: float(row["length_s"]) for row in sheet(tmp_path / "segments.csv")}
    assert lengths_s == pytest.approx({"gap": 0.5, "unison": 0, "Quieter:gain=0.5": 4}, abs=0.05)
    assert (tmp_path / "listening.html").read_text(encoding="utf-8").count("<audio") == 9
    with pytest.raises(dm.InputError, match="needs a described"):
        dm.evaluate(out=tmp_path, suite="synthetic", tasks=[Quieter])
    with pytest.raises(dm.InputError, match="no task 'gaps'"):
        tasks_of(["gaps"])
