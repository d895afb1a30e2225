"""Soft masks.

Source k gets the share |S_k|^p / Σ_j |S_j|^p of each time-frequency cell, where S_k is the short-time
spectrum of its reference signal, with any echo. The shares sum to one, so the stems sum to the recording.
With the setting `rest`, what the references leave unexplained is one more source.
In a stereo recording the shares also take in where each player sits: see spatial.py.
"""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ddspmm_jax.core.echo import DRY_DB, Echo
from ddspmm_jax.core.segments import cut
from ddspmm_jax.core.signals import Tensor, midi_to_hz
from ddspmm_jax.dsp.framing import inverse_spectra, short_time_spectra
from ddspmm_jax.dsp.resampling import resample
from ddspmm_jax.estimates.estimate import Estimate
from ddspmm_jax.separation.combs import combs
from ddspmm_jax.separation.spatial import filtered, find_places, steering

WINDOW_S = 0.256  # resolves close partials; twice this gains 0.2 dB on chorales, and smears attacks
EXPONENT = 2.0
_OVERLAP = 4
_BLOCK_HOPS = 32
_LEAD_DECAYS = 0.6  # of the decay time. What was played earlier has no echo that counts
_RUMBLE_RATIO = 0.45  # under an octave, as a note may be played that much lower than it is written
_PLACED_HZ = 4000  # little power lies higher, so the plain masks serve there
# Stretches, spread over the recording, that show where the players sit.
_PROBES = 24
_PROBE_FRAMES = 12


def soft_masked(
    mixture: np.ndarray,
    references: np.ndarray,
    rate_hz: int,
    *,
    window_s: float = WINDOW_S,
    exponent: float = EXPONENT,
) -> np.ndarray:
    """Split `mixture` [samples(, channels)] into [sources, samples(, channels)].

    `references` is [sources, samples] at the same rate. The true stems and exponent 2 give the Wiener oracle.
    """
    channels = np.reshape(mixture, (len(mixture), -1))
    blocks = Masking(channels, rate_hz, np.asarray(references), rate_hz, window_s, exponent).blocks()
    return np.concatenate(list(blocks), axis=1).reshape(len(references), *np.shape(mixture))


@dataclasses.dataclass(frozen=True, eq=False)
class Masking:
    """How a mixture is split into stems by its sources' reference signals."""

    mixture: np.ndarray  # [samples, channels]
    rate_hz: int
    references: np.ndarray  # [sources, samples]
    reference_rate_hz: int
    window_s: float = WINDOW_S
    exponent: float = EXPONENT
    # The mixture in mono at the references' rate. With it, what they leave unexplained is a last source,
    # which also takes any reference beyond the `estimate`'s players.
    target: np.ndarray | None = None
    estimate: Estimate | None = None  # with it, shares above the references' band gather at its partials
    # Signals [samples, players] at the references' rate, to add to a downmix's stems, and that downmix's
    # weights. The masks share out what is left, so the stems still sum to the mixture.
    corrections: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def _hop(self) -> int:
        return _fast_length(self.window_s * self.rate_hz / _OVERLAP)

    @property
    def _size(self) -> int:
        return _OVERLAP * self._hop

    @property
    def _reference_size(self) -> int:
        return _OVERLAP * _fast_length(self.window_s * self.reference_rate_hz / _OVERLAP)

    @property
    def _bins(self) -> np.ndarray:
        """Where the mixture's bins lie among the references'."""
        bins_hz = np.arange(self._size // 2 + 1) * (self.rate_hz / self._size)
        return bins_hz / (self.reference_rate_hz / self._reference_size)

    @property
    def _low(self) -> slice:
        return slice(round(_PLACED_HZ * self._size / self.rate_hz))

    @property
    def _players(self) -> int:
        return len(self.estimate.labels if self.estimate else self.references)

    @functools.cached_property
    def _rumble_bins(self) -> int:
        """What lies far below the lowest note is the room's, and no player has a better claim to it."""
        parts = self.estimate.score.parts if self.estimate and self.target is None else ()
        lowest = min((pitch for part in parts for pitch in part.pitch), default=-np.inf)
        return int(_RUMBLE_RATIO * midi_to_hz(lowest) * self._size / self.rate_hz)

    def _cells(self, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mixture's spectra and the sources' shares of them."""
        echo = self.estimate.echo if self.estimate else Echo()
        hop = centres[1] - centres[0] if len(centres) > 1 else self._hop
        lead = (
            round(_LEAD_DECAYS * float(echo.decay_s) * self.rate_hz / hop) if echo.reverb_db > DRY_DB else 0
        )
        heard = centres[0] + hop * np.arange(-lead, len(centres))
        heard = np.rint(heard * (self.reference_rate_hz / self.rate_hz)).astype(int)
        prediction = np.abs(short_time_spectra(self.references, self._reference_size, heard))
        prediction = in_room(prediction, echo, hop / self.rate_hz)[:, lead:] if lead else prediction
        if self.target is not None:
            left = unexplained(
                np.abs(short_time_spectra(self.target, self._reference_size, heard[lead:])), prediction
            )
            unscored = np.hypot(prediction[self._players :].sum(0), left)
            prediction = np.concatenate([prediction[: self._players], unscored[None]])
        spectra = short_time_spectra(self.mixture.T, self._size, centres)
        return spectra, _masks(prediction, self._bins, self.exponent)

    @functools.cached_property
    def _places(self) -> Any:
        """Where the sources sit, in a stereo recording of several."""
        if self.mixture.shape[1] != 2 or (len(self.references) == 1 and self.target is None):
            return None
        everywhere = np.arange(0, len(self.mixture), 2 * self._hop)
        runs = np.array_split(everywhere, -(-len(everywhere) // _PROBE_FRAMES))
        chosen = np.unique(np.linspace(0, len(runs) - 1, _PROBES).astype(int))
        probes = [[x[..., self._low].copy() for x in self._cells(runs[number])] for number in chosen]
        return find_places(*(np.concatenate(x, axis=1) for x in zip(*probes, strict=True)))

    def _added(self, centres: np.ndarray, sources: int) -> np.ndarray:
        """The corrections' spectra, [sources, channels, frames, low bins]."""
        assert self.corrections
        signals, downmix_weights = self.corrections
        # From whole seconds, which both rates have a sample at, and with room for the resampler's edges.
        from_s = (centres[0] - self._size) // self.rate_hz
        to_s = (centres[-1] + self._size) // self.rate_hz + 1
        near = cut(signals, from_s * self.reference_rate_hz, (to_s - from_s) * self.reference_rate_hz)
        near = cut(resample(near, self.reference_rate_hz, self.rate_hz).T, 0, sources)
        added = short_time_spectra(near, self._size, centres - from_s * self.rate_hz)
        return added[:, None, :, self._low] * steering(downmix_weights, self._places)

    def _block(self, start: int, length: int) -> np.ndarray:
        """[sources, channels, samples]"""
        low = self._low
        # Every frame that touches the block, so that blocks do not depend on each other.
        centres = start + self._size // 2 + self._hop * np.arange(1 - _OVERLAP, -(-length // self._hop))
        spectra, masks = self._cells(centres)
        masks[..., : self._rumble_bins] = 1 / len(masks)
        high = np.searchsorted(self._bins, self._reference_size // 2, "right")
        if self.estimate and high < masks.shape[-1]:
            high_hz = np.arange(high, masks.shape[-1]) * (self.rate_hz / self._size)
            time_s = centres / self.rate_hz
            masks[: self._players, :, high:] *= combs(self.estimate, time_s, self.window_s, high_hz)
            masks[..., high:] /= masks[..., high:].sum(axis=0)
        added = np.zeros((len(masks), 1, 1, 1), np.complex64)
        if self.corrections:
            added = self._added(centres, len(masks))
            spectra[..., low] -= added.sum(0)
        placed = filtered(spectra[..., low], masks[..., low], self._places) if self._places else None
        stems = np.empty((len(masks), self.mixture.shape[1], length), np.float32)
        for source in range(1, len(masks)):
            share = spectra * masks[source]
            if placed is not None:
                share[..., low] = placed[source]
            share[..., low] += added[source]
            stems[source] = inverse_spectra(share, self._hop)[:, :length]
        _complete(stems, np.ascontiguousarray(self.mixture[start : start + length].T))
        return stems

    def blocks(self, first: int = 0, stop: int | None = None) -> Iterator[np.ndarray]:
        """Consecutive pieces [sources, samples, channels] of the stems, from sample `first` to `stop`."""
        total = len(self.mixture)
        stop = total if stop is None else min(stop, total)
        step = _BLOCK_HOPS * self._hop
        # Always the same blocks: the FFT's rounding depends on how many frames it is given.
        for start in range(first - first % step, stop, step):
            stems = self._block(start, min(step, total - start))
            yield np.stack(list(stems.transpose(1, 0, 2)), axis=-1)[:, max(first - start, 0) : stop - start]


def _complete(stems: np.ndarray, whole: np.ndarray) -> None:
    """The first stem is what the others leave. On a grid that float32 holds, they sum to PCM exactly."""
    stems[0] = whole - stems[1:].sum(axis=0)
    step = np.spacing(2 * np.maximum(np.abs(stems).max(axis=0), np.abs(whole), dtype=np.float32))
    stems[1:] = np.rint(stems[1:] / step) * step
    stems[0] = whole - stems[1:].sum(axis=0, dtype=float)


def in_room(magnitudes: Tensor, echo: Echo, hop_s: float) -> Tensor:
    """[..., frames, bins], with the power of their echo."""
    power = magnitudes**2
    return (power + echo.matrix(power.shape[-2], hop_s) @ power) ** 0.5


def unexplained(whole: Tensor, magnitudes: Tensor) -> Tensor:
    """The magnitude that the sources leave. Subtracting powers instead would give it every small misfit."""
    return (whole - (magnitudes**2).sum(0) ** 0.5).clip(0)


def mask_weights(magnitude: Tensor, exponent: float = EXPONENT) -> Tensor:
    """[sources, frames, bins], of NumPy or JAX. A source's share is its weight over the sum of all."""
    weight = (magnitude / magnitude.max(axis=(0, 2), keepdims=True).clip(1e-30)) ** exponent
    # Where no reference has energy, a cell goes to those who play. If none does, to all alike.
    return weight + (1e-4**exponent * weight.mean(axis=-1, keepdims=True) + 1e-20)


def _masks(magnitude: np.ndarray, bins: np.ndarray, exponent: float) -> np.ndarray:
    """Shares [sources, frames, bins] at fractional bins of `magnitude`, which may lie above its last."""
    weight = mask_weights(magnitude, exponent)
    top = magnitude.shape[-1] - 1
    inside = bins[bins <= top]
    low = np.minimum(inside.astype(int), top - 1)
    fraction = (inside - low).astype(np.float32)
    within = weight.take(low, axis=-1) * (1 - fraction) + weight.take(low + 1, axis=-1) * fraction
    # Above the references' band, a player's share is the one in their top octave.
    above = weight[..., top // 2 :].mean(axis=-1, keepdims=True)
    masks = np.empty((*weight.shape[:-1], len(bins)), weight.dtype)
    masks[..., : len(inside)] = within / within.sum(axis=0)
    masks[..., len(inside) :] = above / above.sum(axis=0)
    return masks


@functools.cache
def _fast_length(target: float) -> int:
    """The nearest length with no prime factor above 7, for which the FFT is quick."""
    smooth = (
        2**a * 3**b * 5**c * 7**d for a in range(16) for b in range(4) for c in range(3) for d in range(3)
    )
    return min(smooth, key=lambda length: abs(length - target))
