"""Soft masks.

Source k gets the share |S_k|^p / Σ_j |S_j|^p of each time-frequency cell, where S_k is the short-time
spectrum of its reference signal. The shares sum to one, so the stems sum to the recording.
With the setting `rest`, what the references leave unexplained is one more source.
In a stereo recording the shares also take in where each player sits: see spatial.py.
"""

import functools
from collections.abc import Iterator

import numpy as np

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
_RUMBLE_RATIO = 0.45  # under an octave, as a note may be played that much lower than it is written
_PLACED_HZ = 4000  # little power lies higher, so the plain masks serve there
# stretches, spread over the recording, that show where the players sit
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
    blocks = masked_blocks(channels, rate_hz, np.asarray(references), rate_hz, window_s, exponent)
    return np.concatenate(list(blocks), axis=1).reshape(len(references), *np.shape(mixture))


def masked_blocks(
    mixture: np.ndarray,
    rate_hz: int,
    references: np.ndarray,
    reference_rate_hz: int,
    window_s: float = WINDOW_S,
    exponent: float = EXPONENT,
    *,
    first: int = 0,
    stop: int | None = None,
    target: np.ndarray | None = None,
    estimate: Estimate | None = None,
    corrections: tuple[np.ndarray, np.ndarray] | None = None,
) -> Iterator[np.ndarray]:
    """Consecutive pieces [sources, samples, channels] of the stems, from sample `first` to `stop`.

    Given `target`, the mixture in mono at the references' rate, the rest is a last source.
    It also takes a reference beyond the `estimate`'s players.
    Given the `estimate`, shares above the references' band gather at the multiples of its pitches.
    `corrections` are signals [samples, players] at the references' rate, to add to a downmix's stems, and
    that downmix's weights. The masks share out what is left, so the stems still sum to the mixture.
    """
    hop = _fast_length(window_s * rate_hz / _OVERLAP)
    size = _OVERLAP * hop
    reference_size = _OVERLAP * _fast_length(window_s * reference_rate_hz / _OVERLAP)
    bins = np.arange(size // 2 + 1) * (rate_hz / size) / (reference_rate_hz / reference_size)
    players = len(estimate.labels if estimate else references)
    stop = len(mixture) if stop is None else min(stop, len(mixture))

    def cells(centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mixture's spectra and the sources' shares of them."""
        reference_centres = np.rint(centres * (reference_rate_hz / rate_hz)).astype(int)
        prediction = np.abs(short_time_spectra(references, reference_size, reference_centres))
        if target is not None:
            rest = unexplained(
                np.abs(short_time_spectra(target, reference_size, reference_centres)), prediction
            )
            prediction = np.concatenate(
                [prediction[:players], np.hypot(prediction[players:].sum(0), rest)[None]]
            )
        return short_time_spectra(mixture.T, size, centres), _masks(prediction, bins, exponent)

    # What lies far below the lowest note is the room's, and no player has a better claim to it than another.
    pitches = (
        [pitch for part in estimate.score.parts for pitch in part.pitch]
        if estimate and target is None
        else []
    )
    rumble = int(_RUMBLE_RATIO * midi_to_hz(min(pitches, default=-np.inf)) * size / rate_hz)
    places = None
    low = slice(round(_PLACED_HZ * size / rate_hz))
    if mixture.shape[1] == 2 and (len(references) > 1 or target is not None):
        everywhere = np.arange(0, len(mixture), 2 * hop)
        runs = np.array_split(everywhere, -(-len(everywhere) // _PROBE_FRAMES))
        chosen = np.unique(np.linspace(0, len(runs) - 1, _PROBES).astype(int))
        probes = [[x[..., low].copy() for x in cells(runs[number])] for number in chosen]
        places = find_places(*(np.concatenate(x, axis=1) for x in zip(*probes, strict=True)))
    # Always the same blocks: the FFT's rounding depends on how many frames it is given.
    for start in range(first - first % (_BLOCK_HOPS * hop), stop, _BLOCK_HOPS * hop):
        length = min(_BLOCK_HOPS * hop, len(mixture) - start)
        hops = -(-length // hop)
        # Every frame that touches the block, so that blocks do not depend on each other.
        centres = start + size // 2 + hop * np.arange(1 - _OVERLAP, hops)
        spectra, masks = cells(centres)
        masks[..., :rumble] = 1 / len(masks)
        if estimate is not None and (high := np.searchsorted(bins, reference_size // 2, "right")) < len(bins):
            high_hz = np.arange(high, len(bins)) * (rate_hz / size)
            masks[:players, :, high:] *= combs(estimate, centres / rate_hz, window_s, high_hz)
            masks[..., high:] /= masks[..., high:].sum(axis=0)
        added = np.zeros((len(masks), 1, 1, 1), np.complex64)
        if corrections:
            # From whole seconds, which both rates have a sample at, and with room for the resampler's edges.
            from_s = (centres[0] - size) // rate_hz
            to_s = (centres[-1] + size) // rate_hz + 1
            near = cut(corrections[0], from_s * reference_rate_hz, (to_s - from_s) * reference_rate_hz)
            near = cut(resample(near, reference_rate_hz, rate_hz).T, 0, len(masks))
            added = short_time_spectra(near, size, centres - from_s * rate_hz)[:, None, :, low]
            added = added * steering(corrections[1], places)
            spectra[..., low] -= added.sum(0)
        placed = filtered(spectra[..., low], masks[..., low], places) if places else None
        stems = np.empty((len(masks), mixture.shape[1], length), np.float32)
        for source in range(1, len(masks)):
            share = spectra * masks[source]
            if placed is not None:
                share[..., low] = placed[source]
            share[..., low] += added[source]
            stems[source] = inverse_spectra(share, hop)[:, :length]
        _complete(stems, np.ascontiguousarray(mixture[start : start + length].T))
        yield np.stack(list(stems.transpose(1, 0, 2)), axis=-1)[:, max(first - start, 0) : stop - start]


def _complete(stems: np.ndarray, whole: np.ndarray) -> None:
    """The first stem is what the others leave. On a grid that float32 holds, they sum to PCM exactly."""
    stems[0] = whole - stems[1:].sum(axis=0)
    step = np.spacing(2 * np.maximum(np.abs(stems).max(axis=0), np.abs(whole), dtype=np.float32))
    stems[1:] = np.rint(stems[1:] / step) * step
    stems[0] = whole - stems[1:].sum(axis=0, dtype=float)


def unexplained(whole: Tensor, magnitudes: Tensor) -> Tensor:
    """The rest's magnitude. Subtracting powers instead would give it every small misfit."""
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
