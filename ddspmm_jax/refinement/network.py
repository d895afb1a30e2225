"""The refiner's network. Its tokens are the partials of each line at each frame.

It does not predict complex amplitudes, but how to combine several linear estimates of them. So it need not
know any absolute phase. Each further stage does the same again, from what the last has found.
"""

import functools
import itertools
import operator
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.echo import Echo
from ddspmm_jax.core.grid import FRAME_S, HOP_SAMPLES
from ddspmm_jax.core.level import LEVEL_DB
from ddspmm_jax.refinement.curves import Curves
from ddspmm_jax.refinement.evidence import Evidence, Signals, gather
from ddspmm_jax.refinement.layers import (
    Dense,
    RMSNorm,
    held,
    namespace,
    normalized,
    parameter,
    phasor,
    shifted,
    sigmoid,
    swiglu,
)
from ddspmm_jax.refinement.partials import PARTIALS

LATER_LAYERS = ("room", "Curves_0")  # than version 3 of models

_NUMBERS = np.arange(1, PARTIALS + 1, dtype=np.float32)
_FLOOR = 10 ** ((LEVEL_DB - 55) / 20)  # of an amplitude
_DILATIONS = ((1, 3, 8), (1, 4, 2), (1, 16, 2))  # of each stage's blocks, and then again


def _smoothed(x: Array, reach: int) -> Array:
    padded = namespace(x).pad(x, ((0, 0), (reach, reach), (0, 0)))
    weights = (np.hanning(2 * reach + 3)[1:-1] / (reach + 1)).tolist()
    return functools.reduce(operator.add, (w * padded[:, k : k + x.shape[1]] for k, w in enumerate(weights)))


def _by_frame(x: Array) -> Array:
    """[lines, frames, partials, ...] as [frames, tokens, ...]."""
    return x.swapaxes(0, 1).reshape(x.shape[1], -1, *x.shape[3:])


def _by_line(x: Array) -> Array:
    return x.reshape(len(x), -1, PARTIALS, *x.shape[2:]).swapaxes(0, 1)


def _overlaps(f0_hz: Array) -> Array:
    """[frames, tokens, tokens]: how much of another line's partial the window lets into this one."""
    cycles = _by_frame(f0_hz[..., None] * _NUMBERS) * FRAME_S
    line = np.arange(cycles.shape[1]) // PARTIALS
    main_lobe = (1 - (cycles[:, :, None] - cycles[:, None]) ** 2).clip(0) ** 2.4
    return main_lobe * (line[:, None] != line)


def _leaked(values: Array, given: Evidence, overlaps: Array) -> Array:
    """What the other lines' partials of these amplitudes add to those of the mixture."""
    carrier = phasor(2 * np.pi * given.cycles[..., None] * _NUMBERS)
    turned = _by_frame(values * carrier)
    parts = _by_line(overlaps @ namespace(values).stack([turned.real, turned.imag], -1))
    return (parts[..., 0] + 1j * parts[..., 1]) * carrier.conj()


def _detuning(stem: Array, given: Evidence) -> tuple[Array, Array]:
    """Of each partial and of the uncovered ones together, from the F0: radians a frame of the fundamental."""
    xp = namespace(stem)
    turn = stem * shifted(stem, 1).conj()
    each = xp.angle(turn + _FLOOR**2) / _NUMBERS
    clear = abs(turn) / (abs(turn) + 4 * given.others**2 + 30 * _FLOOR**2)
    weight = clear**3 * xp.sqrt(abs(turn)) * _NUMBERS
    return each, (weight * each).sum(-1, keepdims=True) / (weight.sum(-1, keepdims=True) + _FLOOR)


def _candidates(stem: Array, drift: Array, given: Evidence, overlaps: Array) -> Array:
    """Each line's steady part along its own phase, and what the mixture holds besides the others'."""
    xp = namespace(stem)
    carrier = phasor(drift.cumsum(1) * _NUMBERS)
    steady = [_smoothed(stem * carrier.conj(), reach) * carrier for reach in (2, 7)]
    left = [given.mixture - _leaked(x, given, overlaps) for x in steady]
    return xp.stack(
        [given.mixture, stem, *steady, *left, _smoothed(given.mixture * carrier.conj(), 4) * carrier], -1
    )


def _partial_features(candidates: Array, detuning: Array, given: Evidence) -> Array:
    xp = namespace(candidates)
    mixture = candidates[..., 0]
    stem = candidates[..., 1]
    scale = xp.sqrt(abs(mixture) ** 2 + given.own**2 + given.others**2 + _FLOOR**2)[..., None]
    neighbours = xp.stack([shifted(x, k) for x in (mixture, stem) for k in (-1, 1)], -1)
    relative = (
        xp.concatenate([candidates, neighbours], -1) * (mixture.conj() / (abs(mixture) + 1e-9))[..., None]
    )
    relative = xp.concatenate([relative, given.beating[..., None] / scale], -1) / scale
    sizes = xp.stack([given.own, abs(mixture), abs(stem), abs(mixture - stem), given.others], -1) + _FLOOR
    logs = xp.log(sizes / (100 * _FLOOR))
    ratios = [2 * relative.real, 4 * relative.imag, logs[..., 1:] - logs[..., :1], 6 * detuning[..., None]]
    softly = xp.concatenate(ratios, -1)
    return xp.concatenate([2 * softly / (1 + abs(softly)), 2 * sizes / scale - 1, logs / 2], -1)


def _frame_features(given: Evidence) -> Array:
    xp = namespace(given.own)
    octaves = xp.log2(given.f0_hz / 300)
    levels_db = xp.maximum(given.levels_db - LEVEL_DB, -55)
    glide = [xp.tanh(40 * (shifted(octaves, k) - octaves)) for k in (-1, 1)]
    edges = [2.0 * (shifted(given.note, k) != given.note) for k in (-1, 1)]
    of_score = xp.stack([octaves, 2.0 * (given.note >= 0) - 1, *glide, *edges], -1).astype(octaves.dtype)
    return xp.concatenate([of_score, levels_db / 15 + 0.5, xp.arcsinh(xp.diff(levels_db) / 2)], -1)


def _room_features(given: Evidence) -> Array:
    """The high partials are many, so their level is nearly free of the room's gain at any one."""
    xp = namespace(given.own)
    treble_db = xp.maximum(given.treble_db - LEVEL_DB, -70)
    return xp.concatenate([3 * given.room, treble_db / 12 + 1.5, xp.arcsinh(xp.diff(treble_db) / 2)], -1)


class Block(nn.Module):
    """A residual block on tokens [lines, frames, partials, width]."""

    dilation: int

    @nn.compact
    def __call__(self, x: Array, related: Array) -> Array:
        """`related` is what tokens of other lines or times tell each one."""
        xp = namespace(x)
        width = x.shape[-1]
        y = normalized(x)
        padded = xp.pad(y, ((0, 0), (self.dilation,) * 2, (0, 0), (0, 0)))
        frames = y.shape[1]
        line = Dense(2 * width)(y.reshape(*y.shape[:2], -1))[:, :, None]
        mixed = Dense(2 * width)(xp.concatenate([padded[:, :frames], y, padded[:, -frames:], related], -1))
        mixed += line
        return x + Dense(width, kernel_init=nn.initializers.zeros)(swiglu(mixed))


def _gain_db(x: Array, stem: Array, power: Array) -> Array:
    """Each line's change of level, from its own frame."""
    xp = namespace(x)
    zeros = nn.initializers.zeros
    x = RMSNorm()(x)
    gain, from_stem = xp.unstack(Dense(2, kernel_init=zeros)(x), axis=-1)
    gain = gain + sigmoid(from_stem - 1) * xp.log(
        (stem.real**2 + stem.imag**2 + 0.02 * power) / (1.02 * power)
    )
    gain_db = 10 * xp.log10((power * xp.exp(gain)).sum(-1) / power.sum(-1))
    gain_db += Dense(1, kernel_init=zeros)(x.reshape(*x.shape[:2], -1))[..., 0]
    return gain_db


class Correction(NamedTuple):
    """What to add to each line. The arrays are [lines, frames, ...]."""

    gain_db: Array
    cents: Array
    added: Array  # to its stem's complex amplitudes


def _same_pitch(given: Evidence) -> Array:
    """[lines, frames, frames]. A pitch keeps its tone, and may be uncovered where it comes again."""
    semitones = 12 * namespace(given.own).log2(given.f0_hz)
    same = (abs(semitones[:, :, None] - semitones[:, None]) < 0.5) & (given.note >= 0)[:, None]
    return same.astype(given.own.dtype)


def _correction(x: Array, stem: Array, power: Array, given: Evidence) -> Correction:
    """The last layers of `Refiner`, from its tokens and its corrected stem."""
    xp = namespace(x)
    gain_db = _gain_db(x, stem, power)
    level_db = xp.maximum(given.levels_db[..., 2:] + held(gain_db)[..., None] - LEVEL_DB, -55)
    tokens = normalized(x).reshape(*x.shape[:2], -1) / 2
    features = xp.concatenate([tokens, _frame_features(given), _room_features(given), level_db / 5], -1)
    more_db, cents = Curves()(features, xp.concatenate(_detuning(held(stem), given), -1), given)
    return Correction(gain_db + more_db, cents, stem - given.stem)


class Refiner(nn.Module):
    """Corrects an estimate's curves and stems, with a token for each partial of each line."""

    width: int = 48
    stages: int = 2

    @nn.compact
    def __call__(self, given: Evidence) -> Correction:
        xp = namespace(given.own)
        zeros = nn.initializers.zeros
        power = given.own**2 + _FLOOR**2
        overlaps = _overlaps(given.f0_hz)
        covering = overlaps**2 * _by_frame(power)[:, None]
        covering /= (covering.sum(-1) + 0.1 * _by_frame(power))[..., None]
        same_pitch = _same_pitch(given)

        x = Dense(self.width)(_frame_features(given))
        x += Dense(self.width, zeros, name="room")(_room_features(given))
        x = x[:, :, None] + parameter(self, "partials", nn.initializers.normal(0.3), PARTIALS, self.width)
        stem = given.stem
        for dilations in itertools.islice(itertools.cycle(_DILATIONS), self.stages):
            each, drift = _detuning(held(stem), given)
            candidates = _candidates(held(stem), drift, given, overlaps)
            x += Dense(self.width)(_partial_features(candidates, each - drift, given))
            for dilation in dilations[:-1]:
                x = Block(dilation)(x, _by_line(covering @ _by_frame(x)))
            trust = sigmoid(Dense(1)(x))
            totals, counts = (
                (same_pitch @ y.reshape(*y.shape[:2], -1)).reshape(y.shape) for y in (trust * x, trust)
            )
            x = Block(dilations[-1])(x, totals / (counts + 1))
            weights = Dense(2 * candidates.shape[-1], kernel_init=zeros)(RMSNorm()(x)) / 4
            real, imaginary = xp.split(weights, 2, -1)
            change = ((real + 1j * imaginary) * candidates).sum(-1)
            # The stems go on summing to the mixture.
            stem = stem + (
                change - power / (power + given.others**2) * (change + _leaked(change, given, overlaps)) / 2
            )

        return _correction(x, stem, power, given)


def untrained_refiner(key: Array, width: int, stages: int) -> dict[str, Any]:
    """Fresh weights."""
    audio: Any = jnp.ones((1, 16 * HOP_SAMPLES))
    curve: Any = jnp.ones((1, 16))
    given = gather(Signals(audio[0], audio, curve, curve, Echo()), audio)
    return dict(Refiner(width, stages).init(key, given))


def with_later_layers(weights: dict[str, Any], width: int, stages: int) -> dict[str, Any]:
    """Weights from before LATER_LAYERS, which begin by changing nothing."""
    fresh = jax.jit(untrained_refiner, static_argnums=(1, 2))(jax.random.key(0), width, stages)
    return {"params": jax.device_get(fresh["params"]) | weights["params"]}


def refine(weights: Any, given: Evidence) -> Correction:
    """`Refiner` with these weights, of any size."""
    stages = sum(name.startswith("Block") for name in weights["params"]) // len(_DILATIONS[0])
    return Refiner(weights["params"]["partials"].shape[1], stages).apply(weights, given)  # type: ignore[return-value]
