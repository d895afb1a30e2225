"""The baseline: the written pitch at A440, two levels, and the instrument's mean timbre."""

from typing import ClassVar

from jaxtyping import Array

from ddspmm_jax.methods.method import Method, Solution
from ddspmm_jax.scene.problem import Problem


class ScoreAlone(Method):
    """What any method must improve on."""

    title = "score"
    needs = "decoder"
    from_paper = True
    likelihood_used = "none"
    uses_recording = False
    defaults: ClassVar = {"tuning": False}
    steps: ClassVar[int] = 1  # type: ignore[misc]

    def __call__(self, problem: Problem, key: Array) -> Solution:
        return Solution(problem.model.score_params(problem.segment.score, problem.segment.labels), {})
