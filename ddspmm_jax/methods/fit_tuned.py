"""The control for `fast`: its loss and its number of gradients, with penalties in place of the prior."""

import jax.numpy as jnp
from jaxtyping import Array

from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.methods.descent import descend_from_zero
from ddspmm_jax.methods.method import Method, Solution
from ddspmm_jax.scene.problem import Problem
from ddspmm_jax.sources.offsets import offset_plan, offsets, roughness

Triple = tuple[float, float, float]  # for F0, loudness and timbre, in the units of Φ


class FitTuned(Method):
    """Descent on the phase-free loss, with curves that move by player, by note and by frame."""

    title = "DDSPMM, tuned"
    needs = "decoder"
    refined = True
    steps: int = 60
    rates: Triple = (0.2, 0.12, 0.06)
    smoothness_weights: Triple = (3e-3, 5e-2, 6e-2)  # penalties: on changes from frame to frame,
    l2_weights: Triple = (3e-5, 6e-4, 1e-3)  # on a frame's departure from its note,
    note_l2_weights: Triple = (1e-4, 0.7, 3e-3)  # and on a note's from its player
    rate_partials_db: float = 0.3
    partials_l2_weight: float = 1e-3

    def __call__(self, problem: Problem, key: Array) -> Solution:
        model = problem.model
        score = problem.segment.score
        loss = problem.parameter_loss(key)
        centre = model.to_residual(model.score_params(score, problem.segment.labels), score)
        rates, smoothness_weights, l2_weights, note_l2_weights = (
            problem.per_column(*x)
            for x in (self.rates, self.smoothness_weights, self.l2_weights, self.note_l2_weights)
        )
        free = jnp.ones_like(centre).at[..., 0].set(score.active)  # rests keep the written pitch

        def unpack(x: dict[str, Array]) -> SynthParams:
            return model.from_residual(centre + free * offsets(x, score), score)

        def penalized(x: dict[str, Array]) -> Array:
            departures = (l2_weights * x["frame"] ** 2 + note_l2_weights * x["note"] ** 2).sum()
            departures += self.partials_l2_weight * (x["partials_db"] ** 2).sum()
            return (
                loss(unpack(x), x["partials_db"])
                + roughness(x["frame"], score) @ smoothness_weights
                + departures
            )

        plan = offset_plan(score, rates)
        plan["partials_db"] = (len(centre), 1, problem.adapted_partials), self.rate_partials_db
        x, diagnostics = descend_from_zero(penalized, plan, self.steps, problem.tick, problem.record(unpack))
        return Solution(unpack(x), diagnostics)
