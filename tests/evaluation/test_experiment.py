import csv
import dataclasses
import json
import shutil

import numpy as np
import pytest

import ddspmm_jax as dm
from ddspmm_jax.core.score import Score
from ddspmm_jax.evaluation.mixtures import mixtures_of
from ddspmm_jax.evaluation.tasks import Noise
from ddspmm_jax.io.datasets.pieces import read_pieces
from ddspmm_jax.io.scores.midi import write_midi
from ddspmm_jax.methods.fast import Fast
from ddspmm_jax.model.storing import save_model

TRACED = []


class Sharp(dm.Method):
    title, needs, from_paper = "sharp", "decoder", True
    cents: float = 0.0

    def __call__(self, problem, key):
        TRACED.append(self)
        params = problem.model.score_params(problem.segment.score, problem.segment.labels)
        diagnostics = {"loss": self.cents / params.f0_hz[0, :3], "gradients": 3}
        return dm.Solution(params._replace(f0_hz=params.f0_hz * 2 ** (self.cents / 1200)), diagnostics)


def read(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.fixture(autouse=True)
def tables_only(monkeypatch):
    monkeypatch.setattr("ddspmm_jax.evaluation.measuring.has_zimtohrli", lambda: False)
    for name in ("draw_trajectories", "draw_frontier", "draw_losses"):  # the command's test draws
        monkeypatch.setattr(f"ddspmm_jax.evaluation.figure.{name}", lambda *_: None)


def test_a_sweep_with_seeds_compiles_once_and_is_compared(urmp_folder, tmp_path):
    sweep = {"cents": [100, 200, 300]}
    dm.evaluate(urmp_folder, tmp_path, pieces=["02"], methods=[Sharp()], sweep=sweep, seeds=2)
    assert len(TRACED) == 1 and len(list(tmp_path.glob("measurements/*.json"))) == 6
    frontier = read(tmp_path / "frontier.csv")
    assert [float(row["f0_cents"]) for row in frontier] == pytest.approx(sweep["cents"], abs=20)
    assert all(float(row["gradients"]) == 3 and float(row["si_sdr_db"]) > -20 for row in frontier)
    gains = [
        float(row["difference"]) for row in read(tmp_path / "comparisons.csv") if row["metric"] == "f0_cents"
    ]
    assert gains == pytest.approx([100, 200], abs=1)
    assert len(read(tmp_path / "losses.csv")) == 9


def test_a_row_has_its_own_model_and_is_measured_again_when_that_changes(urmp_folder, tmp_path):
    model, mine = dm.load_model(), tmp_path / "mine"

    def table(changed):
        save_model(changed, mine)
        dm.evaluate(urmp_folder, tmp_path, pieces=["02"], methods=["score", f"score:model={mine}"])
        differences = {row["metric"]: row["difference"] for row in read(tmp_path / "comparisons.csv")}
        return float(differences["mfcc"]), len(list(tmp_path.glob("measurements/*.json")))

    assert table(model) == (0, 1)
    model = model.replace(stats=model.stats._replace(mean_timbre=model.stats.mean_timbre + 1))
    difference, measurements = table(model)
    assert abs(difference) > 0.5 and measurements == 2
    prior = dataclasses.replace(model.preset.prior, beta_last=0.03)
    assert table(model.replace(preset=dataclasses.replace(model.preset, prior=prior)))[1] == 3

    record = json.loads((tmp_path / "experiment.json").read_text())
    assert record["arguments"]["pieces"] == ["02"]
    assert [row["model"]["preset"]["prior"]["beta_last"] for row in record["rows"].values()] == [0.02, 0.03]
    assert [row["settings"]["method"] for row in record["rows"].values()] == ["score", "score"]


def test_an_unchanged_subclass_gets_its_parents_figures(urmp_folder, tmp_path):
    dm.evaluate(urmp_folder, tmp_path, pieces=["02"], methods=["fast", type("Mine", (Fast,), {})])
    differences = [float(row["difference"]) for row in read(tmp_path / "comparisons.csv")]
    assert np.nanmax(np.abs(differences)) < 1e-3


def test_a_row_that_diverges_is_recorded_and_the_table_goes_on(urmp_folder, tmp_path):
    class Overflowing(dm.Method):
        needs, from_paper = "decoder", True
        gain_db: float = 0.0

        def __call__(self, problem, key):
            params = problem.model.score_params(problem.segment.score, problem.segment.labels)
            return params._replace(loudness_db=params.loudness_db + self.gain_db)

    methods = [Overflowing(gain_db=np.nan), Overflowing(gain_db=1e3), "score"]
    for _ in range(2):  # the second time, from the kept measurements
        table = dm.evaluate(urmp_folder, tmp_path, pieces=["02"], methods=methods, names=["A", "B", "C"])
        assert "| A | failed |" in table and "| B | failed |" in table and "| C | failed" not in table
    assert "B failed in the task mixture, with seed 0. 02" in table
    frontier = read(tmp_path / "frontier.csv")
    assert [(row["failures"], row["f0_cents"] == "nan") for row in frontier] == [
        ("1", True),
        ("1", True),
        ("0", False),
    ]
    assert "diverged" in read(tmp_path / "segments.csv")[0]["failure"]


def test_each_piece_and_seed_gets_its_own_noise(urmp_folder):
    first, second = mixtures_of(read_pieces(urmp_folder), ["all"], "labelled")[0]
    cases = (first, 0), (first, 0), (first, 1), (second, 0)
    likeness = np.corrcoef([(x.posed(Noise(), seed).audio - x.audio)[:8000] for x, seed in cases])[0]
    assert likeness[1:] == pytest.approx([1, 0, 0], abs=0.05)


def test_only_the_first_seconds_are_scored(urmp_folder, tmp_path):
    dm.evaluate(urmp_folder, tmp_path, pieces=["02"], methods=["score"], first_s=1.6)
    (measured,) = tmp_path.glob("measurements/*.json")
    assert len(json.loads(measured.read_text())[0]["curves"]["f0_hz"]) == 50
    with pytest.raises(dm.InputError, match="has no note in its first"):
        dm.evaluate(urmp_folder, tmp_path, first_s=0.001)
    with pytest.raises(dm.InputError, match="a length above 0"):
        dm.evaluate(urmp_folder, tmp_path, first_s=-1.0)


def test_a_rows_model_is_refused_before_any_row_runs(urmp_folder, tmp_path):
    save_model(dm.load_model().replace(prior=None), tmp_path / "mine")
    with pytest.raises(dm.InputError, match="no prior"):
        dm.evaluate(urmp_folder, tmp_path / "out", methods=["score", f"fast:model={tmp_path / 'mine'}"])
    assert not (tmp_path / "out").exists()


def test_the_written_score_is_cut_to_the_stems_that_are_mixed(urmp_folder, duet, tmp_path):
    data = shutil.copytree(urmp_folder, tmp_path / "data")
    slower, path = duet.score.retimed(lambda time_s: 2 * time_s), data / "01_Ode_vn_vc" / "Sco_01_Ode.mid"
    write_midi(slower, path)
    pieces = read_pieces(data)
    (cello,), (note,) = mixtures_of(pieces, ["2"], "written")
    assert "02_Opening" in note
    assert cello.score.parts[0].onset_s == pytest.approx(slower.parts[1].onset_s, abs=0.005)
    write_midi(Score(slower.parts[:1]), path)
    with pytest.raises(dm.InputError, match="has 1 players, but the piece has 2 stems"):
        mixtures_of(pieces, ["all"], "written")


def test_a_piano_needs_no_f0_file_and_is_scored_on_all_its_notes(urmp_folder, tmp_path):
    folder = shutil.copytree(urmp_folder / "02_Opening_vn_vc", tmp_path / "02_Opening_vn_pf")
    next(folder.glob("F0s_2*")).unlink()
    for path in folder.glob("*_2_vc_*"):
        path.rename(path.with_name(path.name.replace("_vc_", "_pf_")))
    next(folder.glob("Notes_2*")).write_text("0.5 130.81 2\n0.5 196.00 1\n0.5 329.63 0.2\n")
    (piece,) = read_pieces(folder)
    assert [part.pitch.tolist() for part in piece.stems[1].voices] == [[64], [55], [48]]
    dm.evaluate(folder, tmp_path, methods=["score", "reconstruction"])
    violin, piano, reconstructed = read(tmp_path / "segments.csv")
    assert (piano["instrument"], reconstructed["instrument"]) == ("piano", "violin")
    assert float(violin["f0_cents"]) > 0 and piano["f0_cents"] in ("", "nan")
    assert all(abs(float(piano[name])) > 0 for name in ("loudness_sounding_db", "mfcc", "si_sdr_db"))


def test_a_keyboard_with_f0_labels_is_still_a_line(urmp_folder, tmp_path):
    folder = shutil.copytree(urmp_folder / "02_Opening_vn_vc", tmp_path / "02_Opening_vn_pf")
    for path in list(folder.glob("*_2_vc_*")):
        path.rename(path.with_name(path.name.replace("_vc_", "_pf_")))
    piano = read_pieces(folder)[0].stems[1]
    assert piano.part.instrument == "piano" and (piano.f0_hz > 0).mean() > 0.5
