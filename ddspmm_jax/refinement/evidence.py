"""What the refiner is given of one segment."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array

from ddspmm_jax.core.echo import Echo
from ddspmm_jax.core.grid import GRID
from ddspmm_jax.core.signals import Tensor
from ddspmm_jax.dsp.framing import frames, hann, inverse_spectra, short_time_spectra
from ddspmm_jax.dsp.spectral import HANN_POWER, SILENCE_POWER
from ddspmm_jax.refinement.layers import each, namespace
from ddspmm_jax.refinement.partials import amplitudes, carriers, start_cycles
from ddspmm_jax.separation.masks import WINDOW_S, in_room, mask_weights, unexplained


class Signals(NamedTuple):
    """One segment of an estimate, at the level of a model."""

    mixture: np.ndarray  # [samples]
    syntheses: np.ndarray  # [players, samples], the lines first
    f0_hz: np.ndarray  # [lines, frames]
    note: np.ndarray
    echo: Echo


class Evidence(NamedTuple):
    """Arrays [lines, frames, ...], at the level of a model. The first five have an entry for each partial."""

    mixture: Tensor  # complex amplitudes
    stem: Tensor  # those of the line's masked share
    own: Tensor  # magnitudes of its synthesis
    others: Tensor  # those of the other sources' syntheses, added in power
    beating: Tensor  # complex: their power, turned by the angle that they gain on this partial in a frame
    levels_db: Tensor  # of the mixture, the stem and the synthesis
    f0_hz: Tensor
    cycles: Tensor  # the phase of the carriers' fundamental
    note: Tensor  # its index in the part, or REST
    treble_db: Tensor  # the levels of the second differences of the stem and the synthesis
    room: Tensor  # the echo's share of the energy, and that times the logarithm of its decay time


def level_db(signals: Tensor) -> Tensor:
    """The `loudness_db` of each."""
    window = hann(2 * GRID.hop_samples) ** 2 / np.float32(2 * GRID.hop_samples * HANN_POWER)
    power = frames(signals**2, len(window), GRID.hop_samples) @ window
    return 10 * namespace(power).log10(power + SILENCE_POWER)


def gather(signals: Signals, stems: Tensor) -> Evidence:
    """Only the lines have `stems`."""
    mixture, syntheses, f0_hz, note, echo = signals
    xp = namespace(f0_hz)

    def line(number: Array, stem: Array, own_hz: Array) -> tuple[Array, ...]:
        found = amplitudes(xp.concatenate([mixture[None], stem[None], syntheses]), carriers(own_hz))
        others = found[2:] * (np.arange(len(syntheses)) != number)[:, None, None]
        padded = xp.pad(others, ((0, 0), (1, 1), (0, 0)))
        turns = (padded[:, 1:] * padded[:, :-1].conj()).sum(0)
        power = (others.real**2 + others.imag**2).sum(0)
        levels_db = level_db(xp.stack([mixture, stem, syntheses[number]])).T
        treble_db = level_db(xp.diff(xp.pad(xp.stack([stem, syntheses[number]]), ((0, 0), (1, 1))), 2)).T
        beating = (turns[1:] + turns[:-1]) / 2
        return *found[:2], abs(found[2 + number]), xp.sqrt(power), beating, levels_db, treble_db

    *rows, treble_db = each(line, xp.arange(len(stems)), stems, f0_hz)
    room = echo.gain / (1 + echo.gain) * xp.stack([xp.ones_like(echo.decay_s), xp.log(echo.decay_s)])
    return Evidence._make(
        [*rows, f0_hz, start_cycles(f0_hz), note, treble_db, xp.tile(room, (*note.shape, 1))]
    )


def masked(mixture: Tensor, syntheses: Tensor, echo: Echo, unscored: bool) -> Array:
    """The stems of `soft_masked`, also for JAX's arrays. With `unscored`, the unexplained is a last one."""
    xp = namespace(mixture)
    size = round(WINDOW_S * GRID.rate_hz)
    hop = size // 4

    def spectra(signal: Tensor) -> Tensor:
        """With every frame that touches the segment."""
        return short_time_spectra(xp.pad(signal, (hop, 2 * hop)), size, hop)

    # One source at a time stays in a CPU's cache.
    whole = spectra(mixture)
    magnitudes = each(lambda x: in_room(abs(spectra(x)), echo, hop / GRID.rate_hz), syntheses)
    if unscored:
        magnitudes = xp.concatenate([magnitudes, unexplained(abs(whole), magnitudes)[None]])
    weights = mask_weights(magnitudes)
    shared = whole * (1 / weights.sum(0))
    return each(lambda weight: inverse_spectra(shared * weight, hop)[: len(mixture)], weights)


def evidence_of(signals: Signals, unscored: bool) -> tuple[Evidence, Array]:
    """And the lines' stems, [lines, samples]."""
    mixture, syntheses, f0_hz, _, echo = signals
    stems = masked(mixture, syntheses, echo, unscored)
    # The syntheses are given the energy that they have in the room.
    sources = namespace(stems).concatenate([syntheses * (1 + echo.gain) ** 0.5, stems[len(syntheses) :]])
    return gather(signals._replace(syntheses=sources), stems[: len(f0_hz)]), stems[: len(f0_hz)]
