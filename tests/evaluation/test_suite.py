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


@pytest.mark.slow
def test_the_fast_samples_of_a_suite_differ_in_a_gap(tmp_path):
    dm.evaluate(out=tmp_path, suite="synthetic", tasks=["gap"], methods=["fast", "fast:smooth_gaps=true"])
    coverage = [float(row["coverage_db"]) for row in sheet(tmp_path / "segments.csv")]
    sampled, smoothed = np.reshape(coverage, (2, -1)).mean(1)
    assert sampled > 0.6 and smoothed < 0.4


def test_the_data_are_those_of_this_version():
    cases = suite.suite_cases("synthetic", tasks_of(["mixture", "unison", "gap"]))
    (case,), unison, gap = cases["mixture"], cases["unison"][0], cases["gap"][0]
    figures = case.truth.f0_hz.mean(), case.truth.loudness_db.mean(), case.segment.measurement.mean()
    assert (suite.VERSION, *figures) == pytest.approx((2, 344.966, -24.135, 0.075187), rel=1e-3)
    np.testing.assert_array_equal(*(part.pitch for part in unison.parts))
    assert not gap.segment.measurement[32:47].any() and gap.segment.measurement[:30].all()


def test_samples_made_anywhere_get_the_figures_of_a_row(tmp_path):
    problems, truth = dm.load_suite("synthetic", "gap")
    assert len(problems) == 2 and isinstance(problems[0].segment.measurement, np.ndarray)
    rng = np.random.default_rng(0)
    samples = [x[:, None] + rng.normal(0, 0.5, (2, 9, *x.shape[1:])) for x in truth.params]
    samples[1] += 2
    figures = dm.score_samples(truth, samples)
    assert figures["loudness_sounding_db"] == pytest.approx(2, abs=0.1) and figures["coverage_db"] < 0.05

    for offset_db in (0, 1):  # a file that has changed is measured again
        arrays = dm.SynthParams(samples[0], samples[1] + offset_db, samples[2])._asdict()
        np.savez(tmp_path / "mine.npz", **{f"gap/{name}": x for name, x in arrays.items()})
        dm.evaluate(
            out=tmp_path, suite="synthetic", tasks=["gap"], methods=[f"samples:file={tmp_path}/mine.npz"]
        )
        (row,) = sheet(tmp_path / "frontier.csv")
        found = {name: float(row[name]) for name in figures}
        assert (found == pytest.approx(figures, rel=1e-4, abs=1e-3)) == (offset_db == 0)
    with pytest.raises(dm.InputError, match=r"f0_hz must have the shape \(2, samples, 2, 136\)"):
        dm.score_samples(truth, truth.params)
    with pytest.raises(dm.InputError, match="no array 'clip/f0_hz"):
        dm.evaluate(
            out=tmp_path, suite="synthetic", tasks=["clip"], methods=[f"samples:file={tmp_path}/mine.npz"]
        )


def test_a_suite_can_keep_its_operator_from_the_methods():
    ((known,), _), ((blind,), _) = (dm.load_suite(task=task) for task in ("noise", "noise:known=false"))
    np.testing.assert_array_equal(known.segment.measurement, blind.segment.measurement)
    assert known.segment.transfer and not blind.segment.transfer


def test_a_task_of_ones_own_runs_on_stems_and_a_suite_says_what_it_lacks(urmp_folder, tmp_path):
    dm.evaluate(urmp_folder, tmp_path, pieces=["02"], methods=["score"], tasks=["gap", "unison", Quieter])
    lengths_s = {row["task"]: float(row["length_s"]) for row in sheet(tmp_path / "segments.csv")}
    assert lengths_s == pytest.approx({"gap": 0.5, "unison": 0, "Quieter:gain=0.5": 4}, abs=0.05)
    assert (tmp_path / "listening.html").read_text(encoding="utf-8").count("<audio") == 9
    with pytest.raises(dm.InputError, match="cannot use the degraded"):
        dm.evaluate(out=tmp_path, suite="synthetic", tasks=[Quieter])
    with pytest.raises(dm.InputError, match="no task 'gaps'"):
        tasks_of(["gaps"])
