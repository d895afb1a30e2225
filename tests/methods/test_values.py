"""Trajectories, pictures, reprs, stacked problems and a likelihood of one's own."""

import csv

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib import pyplot

import ddspmm_jax as dm
from ddspmm_jax.cli import main
from ddspmm_jax.core.score import Score
from ddspmm_jax.methods import METHODS
from ddspmm_jax.pipeline.settings import configure


class Power(dm.Likelihood):
    exponent: float = 0.25
    eta: float = -1.0  # `fast` has a setting of this name too

    def __call__(self, forward, key):
        target = (forward.measured_spectrogram() + 1e-8) ** self.exponent
        expected = forward.spectrogram()
        return lambda controls: (
            (((expected(controls) + 1e-8) ** self.exponent - target) ** 2).sum(1) @ forward.segment.mask
        )


@pytest.fixture(scope="module")
def problems(duet):
    """A solo and a duet, of 2 s."""
    options = {"align": "never", "room": False, "envelope": False, "even_segments": True, "end_s": 2.0}
    violin = duet.stems[0]
    pairs = (violin.audio, Score((violin.part,))), (duet.mixture, duet.score)
    return [dm.make_problems(*pair, **options)[0] for pair in pairs]


@pytest.mark.parametrize("name", sorted(METHODS.keys() - {"score", "separate"}))
def test_every_loop_can_give_its_trajectory(problems, name):
    method = dm.get_method(name, steps=3)
    solution = jax.eval_shape(method, problems[1].replace(trajectory=True), jax.random.key(0))
    assert [x.shape for x in solution.trajectory] == [(3, *x.shape) for x in solution.params]
    assert solution.diagnostics["loss"].shape == (3,)


def test_an_estimates_trajectory_ends_in_its_curves_and_is_drawn(duet, tmp_path):
    found = dm.estimate(duet.mixture, duet.score, trajectory=True, refine=False)
    assert found.trajectory.f0_hz.shape == (10, *found.params.f0_hz.shape)
    np.testing.assert_allclose(found.trajectory.loudness_db[-1], found.params.loudness_db, atol=1e-3)
    assert np.abs(found.trajectory.f0_hz[0] - found.params.f0_hz).mean() > 0.1
    assert set(found.diagnostics) == {"loss", "gradients", "denoiser_calls"}
    figure = found.plot()
    figure.savefig(tmp_path / "curves.png")
    np.testing.assert_array_equal(figure.axes[3].lines[-1].get_ydata(), found.params.loudness_db[1])
    assert len(figure.axes[0].lines) == 7 and len(figure.axes[-1].lines[0].get_ydata()) == 10
    pyplot.close(figure)


def test_a_repr_fits_a_screen(problems, duet_estimate):
    problem = problems[1]
    values = (
        problem,
        problem.model,
        problem.segment,
        duet_estimate.params,
        duet_estimate.score,
        duet_estimate.recording,
    )
    assert all(len(repr(value)) < 1500 for value in values)
    assert "audio=float32[32256]" in repr(problem)


def test_a_solo_and_a_duet_share_a_batch_and_the_padding_is_silent(problems):
    batch = dm.stack_problems(problems)
    np.testing.assert_array_equal(batch.segment.present, [[1, 0], [1, 1]])

    def loss(problem):
        problem = problem.replace(likelihood=Power())
        segment = problem.segment
        params = problem.model.score_params(segment.score, segment.labels)
        return problem.parameter_loss(jax.random.key(0))(
            params._replace(loudness_db=jnp.full_like(params.f0_hz, -25))
        )

    alone = jax.jit(loss)(problems[0])
    assert jax.jit(jax.vmap(loss, (batch.axes,)))(batch)[0] == pytest.approx(float(alone), rel=1e-4)
    with pytest.raises(dm.InputError, match="differ in their model or their settings"):
        dm.stack_problems([problems[0], problems[1].replace(likelihood=Power())])


def test_a_sweep_reaches_a_setting_of_ones_own_likelihood(urmp_folder, tmp_path):
    flags = (
        f"--data={urmp_folder}",
        "--pieces=02",
        "--methods=score,fast",
        f"--set=likelihood={__name__}.Power",
    )
    main.run(["evaluate", *flags, "--sweep=exponent=0.25,0.05", "--set=room=false", f"--out={tmp_path}"])
    with open(tmp_path / "frontier.csv") as file:
        errors_db = {row["setting"]: float(row["loudness_sounding_db"]) for row in csv.DictReader(file)}
    assert list(errors_db) == ["", "exponent=0.25", "exponent=0.05"]
    assert errors_db["exponent=0.25"] < min(1, errors_db["exponent=0.05"])


def test_a_setting_whose_name_is_taken_has_a_prefix():
    config = configure({"likelihood": Power, "eta": 0.5, "likelihood.eta": -2})
    assert (config.method.eta, config.likelihood.eta, config.record["likelihood.eta"]) == (0.5, -2, -2)
