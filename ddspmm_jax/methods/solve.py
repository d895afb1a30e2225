"""The programs that run on a device for each segment: any method, and the fit of the room.

Their first argument is what all segments share, so its problem has no segment yet.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ddspmm_jax.dsp.room import Acoustics
from ddspmm_jax.methods.harmonic import HarmonicFit
from ddspmm_jax.methods.method import Method, Solution
from ddspmm_jax.scene.problem import Problem
from ddspmm_jax.scene.segment import Segment

_RATE_FACTOR = 2.0  # the fit is short, so its steps are larger than `harmonic`'s


def solve(shared: tuple[Problem, Method], item: tuple[Segment, Array]) -> Solution:
    """The method's solution, with a leading axis of samples and with its `params` as a plain tuple.

    `item` holds the segment, and the user's seed with the segment's first frame.
    """
    problem, method = shared
    segment, seed = item

    def sample(key: Array) -> Solution:
        found = method(problem.replace(segment=segment), key)
        params, diagnostics = found if isinstance(found, Solution) else (found, {})
        return Solution(tuple(params), diagnostics)

    key = jax.random.fold_in(jax.random.key(seed[0]), seed[1])
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, jnp.arange(problem.samples))
    if problem.samples > 1:
        return jax.vmap(sample)(keys)
    return jax.tree.map(lambda x: jnp.asarray(x)[None], sample(keys[0]))


def fit_acoustics(problem: Problem, segment: Segment) -> Acoustics:
    """The noise floor, and each line's departure from its instrument's usual spectrum, from a quick fit."""
    usual = HarmonicFit()
    rates: Any = tuple(_RATE_FACTOR * x for x in usual.rates)
    quick = HarmonicFit(
        steps=problem.observation.room_steps,
        rates=rates,
        rate_spectrum_db=_RATE_FACTOR * usual.rate_spectrum_db,
    )
    return quick.fit(problem.replace(segment=segment), problem.observation.room)[1]
