"""Where a solo singer's pitch starts from.

A trained voice swings a semitone either way. From the written pitch no gradient leads there, since each upper
harmonic lies nearer to its neighbour's place; and a piano would be given the sound that is left over.
"""

import numpy as np
from scipy.ndimage import median_filter

from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.instruments import SINGERS
from ddspmm_jax.core.signals import midi_to_hz
from ddspmm_jax.dsp.framing import short_time_spectra
from ddspmm_jax.dsp.pitch import cheapest_path
from ddspmm_jax.scene.timeline import Timeline
from ddspmm_jax.sources.registry import LINE

_SIZE = 768
_HOP = 256
_BLOCK_FRAMES = 1000
_CENTS = np.arange(-200.0, 201.0, 10.0)
_NUMBERS = np.arange(1, 25)
_TOP_HZ = 3600
_COSTS = 0.2 * (_CENTS / 100) ** 2  # of lying away from the note
_MOVES = 0.2 * ((_CENTS[:, None] - _CENTS) / 30) ** 2


def _salience(mono: np.ndarray, frames: np.ndarray, pitch: np.ndarray) -> np.ndarray:
    """[frames, _CENTS]: how far the harmonics stand out, in what is left without steady partials."""
    amplitude = np.abs(short_time_spectra(mono, _SIZE, frames * _HOP))[:, :220]
    wavering = np.sqrt((amplitude - median_filter(amplitude, (15, 1))).clip(0))
    wavering /= np.percentile(wavering.mean(axis=1), 70) + 1e-9
    f0_hz = midi_to_hz(pitch[:, None] + _CENTS / 100)[..., None]
    inside = midi_to_hz(pitch)[:, None, None] * _NUMBERS < _TOP_HZ

    def comb(numbers: np.ndarray) -> np.ndarray:
        share, bins = np.modf((f0_hz * numbers * (_SIZE / SAMPLE_RATE_HZ)).clip(0, wavering.shape[1] - 2))
        below, above = (wavering[np.arange(len(frames))[:, None, None], bins.astype(int) + k] for k in (0, 1))
        return ((below + share * (above - below)) * inside).sum(axis=-1)

    return (comb(_NUMBERS) - comb(_NUMBERS - 0.5)) / np.sqrt(inside.sum(axis=-1).clip(1))


def sung_cents(mono: np.ndarray, timeline: Timeline) -> np.ndarray:
    """[voices, frames]: from the score's pitch, where a singer is the only line. `mono` is at 16 kHz."""
    lines = timeline.voices[LINE]
    score = timeline.score
    grid = timeline.grid
    cents = np.zeros_like(score.pitch)
    frames = np.arange(-(-len(mono) // _HOP))
    if 1 < len(lines) == len(timeline.parts):  # a choir's vibrato is narrow
        return cents
    time_s = frames * _HOP / SAMPLE_RATE_HZ
    alone = timeline.mask * (score.active[lines].sum(axis=0) == 1)
    nearest = np.rint(time_s / grid.frame_s).astype(int).clip(max=timeline.frames - 1)
    for voice in (k for k in lines if timeline.parts[k].instrument in SINGERS):
        sings = score.active[voice] * alone
        found = np.zeros(len(frames))
        for block in np.array_split(frames, -(-len(frames) // _BLOCK_FRAMES)):
            if (alone_here := sings[nearest[block], None]).any():
                salience = _salience(mono, block, score.pitch[voice, nearest[block]])
                found[block] = _CENTS[cheapest_path(_COSTS - alone_here * salience, _MOVES)]
        cents[voice] = sings * np.interp(grid.time_s(timeline.frames), time_s, found)
    return cents
