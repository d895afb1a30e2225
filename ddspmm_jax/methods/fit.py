"""DDSPMM: Adam through the decoder on F0 in Hz, standardized loudness and raw timbre, with no prior."""

from typing import Literal

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array

from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.diffusion.guidance import EPS_ROOT
from ddspmm_jax.methods.descent import descend
from ddspmm_jax.methods.method import Method, Solution
from ddspmm_jax.priors.residual import LOWEST_F0_HZ
from ddspmm_jax.scene.problem import Problem


class Fit(Method):
    """The paper's baseline: equation (2) by plain descent."""

    title = "DDSPMM"
    needs = "decoder"
    from_paper = True
    steps: int = 1000
    rate: float = 0.1
    loudness_unit: Literal["standardized", "db"] = "standardized"

    def schedule(self) -> optax.ScalarOrSchedule:
        """Adam's step size, or a function of the step's number."""
        return self.rate

    def __call__(self, problem: Problem, key: Array) -> Solution:
        loss_key, timbre_key = jax.random.split(key)
        mean_db, std_db = problem.model.stats.loudness
        std_db = 1.0 if self.loudness_unit == "db" else std_db
        loss = problem.parameter_loss(loss_key)
        start = problem.model.score_params(problem.segment.score, problem.segment.labels)

        def unpack(x: tuple[Array, Array, Array]) -> SynthParams:
            return SynthParams(jnp.maximum(x[0], LOWEST_F0_HZ), x[1] * std_db + mean_db, x[2])

        x = (
            start.f0_hz,
            (start.loudness_db - mean_db) / std_db,
            jax.random.normal(timbre_key, start.timbre.shape),
        )
        x, diagnostics = descend(
            lambda x: loss(unpack(x)),
            x,
            optax.adam(self.schedule(), eps_root=EPS_ROOT),
            self.steps,
            problem.tick,
            problem.record(unpack),
        )
        return Solution(unpack(x), diagnostics)
