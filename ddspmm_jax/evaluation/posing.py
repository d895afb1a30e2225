"""A task applied to one mixture."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.score import Score
from ddspmm_jax.evaluation.tasks import Task
from ddspmm_jax.scene.linearizing import checked
from ddspmm_jax.scene.operators import Operator


class Posed(NamedTuple):
    """What the methods may be given, and what a separation should find."""

    audio: np.ndarray
    score: Score
    operator: Operator | None  # whether or not it is known
    stems: np.ndarray  # [players, samples], as they reach the microphone
    is_degraded: bool  # by more than the operator


def posed(task: Task, stems: np.ndarray, audio: np.ndarray, score: Score, seed: Sequence[int]) -> Posed:
    """`audio` is the clean mixture, which a data set may have apart from the sum of its `stems`."""
    rng = np.random.default_rng(seed)
    measured = audio
    if operator := task.operator(audio, rng):
        heard = checked(operator, stems, operator.on_players(jnp.asarray(stems)))
        measured = audio if np.array_equal(heard, stems) else heard.sum(0)
        measured = checked(
            operator, audio, operator(jnp.asarray(measured), jax.random.key(rng.integers(2**31)))
        )
        stems = heard
    degraded = np.asarray(task.degraded(measured, rng), np.float32)
    if degraded.shape != audio.shape:
        raise InputError(f"The task {type(task).__name__} must keep the mixture's shape, {audio.shape}.")
    written = task.written(score, rng)
    if len(written.players) != len(score.players):
        raise InputError(
            f"The task {type(task).__name__} must keep the score's {len(score.players)} players."
        )
    return Posed(degraded, written, operator, stems, not np.array_equal(degraded, measured))
