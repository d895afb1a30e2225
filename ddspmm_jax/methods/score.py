"""The baseline: the written pitch at A440, two levels, and the instrument's mean timbre."""

from jaxtyping import Array

from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.methods.method import LOSS_SETTINGS, Method
from ddspmm_jax.scene.problem import Problem


class ScoreAlone(Method):
    title, needs, from_paper, listens = "score", "decoder", True, False
    steps: int = 1
    phase_free, unused = False, {*LOSS_SETTINGS, "steps", "tuning"}

    def __call__(self, problem: Problem, key: Array) -> SynthParams:
        return problem.model.score_params(problem.segment.score, problem.segment.labels)
