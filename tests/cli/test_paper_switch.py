import pytest

from ddspmm_jax.cli import main
from ddspmm_jax.evaluation import experiment
from ddspmm_jax.jobs import running
from ddspmm_jax.pipeline.settings import configure


class Reached(BaseException):
    pass


def reached(*args, **kwargs):
    raise Reached(args, kwargs)


def order_of(monkeypatch, tmp_path, *flags):
    monkeypatch.setattr(running, "run_job", reached)
    with pytest.raises(Reached) as caught:
        main.run(["estimate", "--paper", "--mixture=a.wav", "--score=a.mid", f"--out={tmp_path}", *flags])
    return caught.value.args[0][2]


def test_it_takes_the_papers_side_in_every_setting(monkeypatch, tmp_path):
    order = order_of(monkeypatch, tmp_path)
    config = configure(order.settings)
    assert (order.model, config.method.title, config.warnings) == ("shipped_paper", "Proposed, authors", ())
    assert (config.likelihood.stft, config.likelihood.noise) == ("plain", "fresh")
    assert (config.preprocessing.tuning, config.sampling.overlap_frames) == (False, 0)
    assert not (config.observation.room or config.postprocessing.refine)


def test_other_flags_override_it(monkeypatch, tmp_path):
    order = order_of(monkeypatch, tmp_path, "--method=fit", "--model=mine", "--set=tuning=true")
    config = configure(order.settings)
    assert (order.model, config.method.title, config.preprocessing.tuning) == ("mine", "DDSPMM", True)


def test_it_gives_a_table_the_papers_rows_and_measure(monkeypatch, tmp_path):
    monkeypatch.setattr(experiment, "evaluate", reached)
    with pytest.raises(Reached) as caught:
        main.run(["evaluate", "--paper", "--data=pieces", f"--out={tmp_path}"])
    options = caught.value.args[1]
    assert (options["model"], options["mean_db"], options["stft"]) == ("shipped_paper", True, "plain")
    assert {"fit", "authors"} < set(options["methods"])
