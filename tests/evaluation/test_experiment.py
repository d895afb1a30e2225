import csv
import shutil

import pytest

import ddspmm_jax as dm
from ddspmm_jax.core.score import Score
from ddspmm_jax.evaluation.mixtures import mixtures_of
from ddspmm_jax.io.datasets.pieces import read_pieces
from ddspmm_jax.io.scores.midi import write_midi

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


def test_a_sweep_with_seeds_compiles_once_and_is_compared(urmp_folder, tmp_path, monkeypatch):
    monkeypatch.setattr("ddspmm_jax.evaluation.measuring.has_zimtohrli", lambda: False)
    for name in ("draw_trajectories", "draw_frontier", "draw_losses"):  # the command's test draws
        monkeypatch.setattr(f"ddspmm_jax.evaluation.figure.{name}", lambda *_: None)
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
