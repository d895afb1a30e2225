"""The note model's network, for NumPy's arrays and JAX's. Its tokens are the pitches at each frame.

A token begins as the spectra at its pitch's harmonics, and the score's notes there. Each block then mixes it
with two other frames, and with the other pitches by their intervals.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ddspmm_jax.core.signals import Tensor
from ddspmm_jax.transcription.spectra import BINS_PER_SEMITONE, HARMONIC_BINS, PITCHES, STEPS_PER_FRAME

Weights = Mapping[str, Tensor]

DILATIONS_FRAMES = (1, 2, 4, 12, 6, 1)
REACH_FRAMES = sum(DILATIONS_FRAMES)
EDGE_S = 0.032  # it learns an onset or an end as a triangle of this half width; the labels are no surer
# A room's figures: log10 of its energy after EARLY_S over that before, and log2 of each band's decay time.
EARLY_S = 0.05
ROOM_BANDS_HZ = np.array([125, 500, 2000, 7000])  # their edges
ROOM_FIGURES = len(ROOM_BANDS_HZ)

_WIDEST_LOG_WEIGHT = 6.0


class Activations(NamedTuple):
    """Arrays [..., steps, PITCHES, instruments]. The first three are log-odds."""

    sounds: Tensor
    begins: Tensor
    ends: Tensor
    bend_semitones: Tensor  # of a note's F0 from its pitch


def _dense(x: Tensor, kernel: Tensor) -> Tensor:
    """As one product of matrices, which NumPy would otherwise make of many."""
    return (x.reshape(-1, x.shape[-1]) @ kernel).reshape(*x.shape[:-1], -1)


def _normalized(x: Tensor) -> Tensor:
    return (
        x * (x.__array_namespace__().einsum("...c,...c->...", x, x)[..., None] / x.shape[-1] + 1e-6) ** -0.5
    )


def _across_pitches(x: Tensor, kernel: Tensor) -> Tensor:
    """A convolution over all pitches, as a Toeplitz matrix. `kernel` is [intervals, channels, channels]."""
    count = len(PITCHES)
    xp = kernel.__array_namespace__()
    # Rows that are one shorter than the kernel each begin one interval later.
    rows = xp.tile(kernel, (count, 1, 1))[:-count].reshape(count, -1, *kernel.shape[1:])[:, -count:]
    matrix = rows.swapaxes(1, 2).reshape(count * kernel.shape[1], -1)
    return _dense(x.reshape(len(x), -1), matrix).reshape(len(x), count, -1)


def _block(weights: Weights, number: int, x: Tensor) -> Tensor:
    xp = x.__array_namespace__()
    dilation = DILATIONS_FRAMES[number]
    intervals = weights[f"intervals_{number}"]
    y = _normalized(x)
    related = _across_pitches(y[..., : intervals.shape[1]], intervals)
    padded = xp.pad(y, ((dilation, dilation), (0, 0), (0, 0)))
    inputs = xp.concatenate([padded[: len(y)], y, padded[-len(y) :], related], -1)
    hidden = xp.maximum(_dense(inputs, weights[f"inner_{number}"]) + weights[f"bias_{number}"], 0)
    return x + _dense(hidden, weights[f"outer_{number}"])


def features(weights: Weights, spectra: Tensor, rolls: Tensor, instruments: Tensor) -> Tensor:
    """[frames, PITCHES, width], from `pitch_spectra`, `written_rolls` and places in INSTRUMENTS.

    Without a score, the rolls are all 0.
    """
    xp = spectra.__array_namespace__()
    tokens = len(spectra), len(PITCHES)
    span = BINS_PER_SEMITONE * len(PITCHES)
    harmonics = [spectra[:, first : first + span].reshape(*tokens, -1) for first in HARMONIC_BINS]
    x = _dense(xp.concatenate(harmonics, -1), weights["harmonics"])
    width = x.shape[-1]
    x += _dense(rolls.reshape(*tokens, -1), weights["written"][instruments].reshape(-1, width))
    x += weights["pitches"] + weights["ensemble"][instruments].sum(0)
    for number in range(len(DILATIONS_FRAMES)):
        x = _block(weights, number, x)
    return _normalized(x)


def activations(weights: Weights, x: Tensor, instruments: Tensor) -> Activations:
    """From the `features` of these instruments."""
    *tokens, width = x.shape
    heads = (weights["head"] + weights["own_heads"][instruments]).transpose(1, 2, 0).reshape(width, -1)
    outputs = _dense(x, heads).reshape(*tokens, -1, len(instruments))
    outputs += weights["offsets"][instruments].transpose(1, 2, 0)
    outputs = outputs.reshape(*tokens, len(Activations._fields), STEPS_PER_FRAME, -1).transpose(2, 0, 3, 1, 4)
    return Activations(*outputs.reshape(len(outputs), -1, len(PITCHES), len(instruments)))


def room_votes(weights: Weights, x: Tensor) -> Tensor:
    """[2, frames, ROOM_FIGURES], from `features`: the sums of the tokens' weighted estimates and weights.

    Few tokens tell anything of the room. Those that do lie after a note's end, at its pitch.
    """
    xp = x.__array_namespace__()
    hidden = xp.maximum(_dense(x, weights["room_inner"]), 0)
    estimates, odds = xp.split(_dense(hidden, weights["room_outer"]), 2, -1)
    weight = xp.exp(_WIDEST_LOG_WEIGHT * xp.tanh(odds / _WIDEST_LOG_WEIGHT))
    return xp.stack([weight * estimates, weight]).sum(2)
