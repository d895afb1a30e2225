"""An F0 curve of a player recorded alone: refined, checked against the sound, and turned into notes."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ddspmm_jax.core.grid import GRID, HOP_SAMPLES, SAMPLE_RATE_HZ, Grid, frame_count
from ddspmm_jax.core.runs import runs_of
from ddspmm_jax.core.score import REST, Part
from ddspmm_jax.dsp.framing import frames, hann

_WINDOWS_SAMPLES = np.array([640, 1024, 1536, 2048, 3072, 4096])
_WINDOW_PERIODS = 6
_HARMONICS = np.arange(1, 13)
_TOP_HZ = 7600  # resamplers roll off above this
_NOTE_CHANGE_COST = 1.5  # in squared semitones times frames
_SHORTEST_NOTE_FRAMES = 2

_VOTE_SPREAD = 0.012  # of F0, which is about 20 cents
_PERIODIC = 0.3  # the autocorrelation above which a frame repeats
_SOONER_RATIO = 0.95  # a shorter period that fits this well is the true one
_LAG_DISCOUNT = 0.9  # a lag must still fit best when its fit is scaled by this
_LEAP_SEMITONES = 1.5  # more within a cycle of vibrato is a change of note
_TOP_HARMONIC = 10.5  # a small error in F0 turns the phase of higher ones too far


def refine_f0(audio: np.ndarray, coarse_f0_hz: np.ndarray, search_cents: float = 80.0) -> np.ndarray:
    """The F0 within `search_cents` of a guess for each frame. 0 stays 0, and silence keeps the guess."""
    audio = np.asarray(audio, np.float32)
    f0_hz = np.array(coarse_f0_hz, dtype=float)
    voiced = np.flatnonzero(f0_hz[: frame_count(len(audio))] > 0)
    needed = _WINDOW_PERIODS * SAMPLE_RATE_HZ / f0_hz[voiced]
    sizes = _WINDOWS_SAMPLES[np.searchsorted(_WINDOWS_SAMPLES[:-1], needed)]
    for size in np.unique(sizes):
        chosen = voiced[sizes == size]
        for index in np.array_split(chosen, -(-len(chosen) // 128)):  # batches that stay in the cache
            f0_hz[index] = _refine_frames(
                frames(audio, int(size), index * HOP_SAMPLES), f0_hz[index], search_cents
            )
    return f0_hz


def _refine_frames(blocks: np.ndarray, coarse_hz: np.ndarray, search_cents: float) -> np.ndarray:
    size = blocks.shape[1]
    phase = 2 * np.pi * np.arange(size, dtype=np.float32) / size
    spectrum = np.fft.rfft(blocks * (0.5 - 0.5 * np.cos(phase)), 2 * size)
    slope = np.fft.rfft(blocks * np.sin(phase), 2 * size)  # through the window's derivative
    magnitude = np.abs(spectrum)
    bin_hz = SAMPLE_RATE_HZ / (2 * size)
    rows = np.arange(len(blocks))[:, None]
    usable = coarse_hz[:, None] * _HARMONICS < _TOP_HZ

    # The candidate whose harmonics collect the most.
    steps = 2 * int(np.ceil(search_cents / 12)) + 1
    candidates_hz = coarse_hz[:, None] * 2 ** (np.linspace(-search_cents, search_cents, steps) / 1200)
    position = np.minimum(candidates_hz[:, :, None] * (_HARMONICS / bin_hz), size - 1).astype(np.float32)
    below = position.astype(np.int32)
    flat = below + rows[:, :, None] * (size + 1)
    lower = magnitude.take(flat)
    upper = magnitude.take(flat + 1)
    collected = ((lower + (upper - lower) * (position % 1)) * usable[:, None]).sum(axis=2)
    f0_hz = candidates_hz[rows[:, 0], collected.argmax(axis=1)]

    # Then each harmonic's instantaneous frequency votes (Auger and Flandrin's reassignment).
    for _ in range(2):
        bins = np.minimum(np.rint(f0_hz[:, None] * _HARMONICS / bin_hz).astype(int), size)
        peak = spectrum[rows, bins].astype(complex)
        power = np.abs(peak) ** 2 + 1e-30
        votes_hz = (bins - (slope[rows, bins] * peak.conj()).imag / power) * bin_hz / _HARMONICS
        # A vote far from the others is noise, or the last note's echo.
        distance = (votes_hz / f0_hz[:, None] - 1) / _VOTE_SPREAD
        weight = usable * np.sqrt(power) * _HARMONICS / (1 + distance**2) + 1e-40
        f0_hz = np.clip((weight * votes_hz).sum(axis=1) / weight.sum(axis=1), *candidates_hz[:, [0, -1]].T)
    return np.where(collected.max(axis=1) > 1e-6, f0_hz, coarse_hz)


def periodicity(audio: np.ndarray, f0_hz: np.ndarray) -> float:
    """The share of labelled frames in which the audio repeats at the labelled period, and no sooner."""
    voiced = np.flatnonzero(f0_hz > 0)
    voiced = voiced[:: max(1, len(voiced) // 400)]
    if not len(voiced):
        return 0.0
    at_period, sooner = autocorrelation(frames(audio, 2048, voiced * HOP_SAMPLES), f0_hz[voiced], 25.0)
    return float(np.mean((at_period > _PERIODIC) & (sooner < _SOONER_RATIO * at_period)))


def label_lag_s(audio: np.ndarray, f0_hz: np.ndarray) -> float:
    """How much later than the audio the labels are, up to 2 s. It is 0 unless that fits clearly better."""
    sampled = np.arange(0, len(f0_hz), max(1, len(f0_hz) // 400))
    lags = np.arange(-62, 63)
    weight = np.abs(np.fft.rfft(frames(audio, 2048, sampled * HOP_SAMPLES) * hann(2048))) ** 1.5
    weight[:, :4] = 0  # rumble
    repeats = np.fft.irfft(weight, 8192)  # at quarters of a sample
    labels_hz = np.pad(f0_hz, 62)[sampled + 62 + lags[:, None]]
    # A written note is some cents from the played one.
    period = np.rint(4 * SAMPLE_RATE_HZ / labels_hz.clip(20) * np.array([0.99, 1, 1.01])[:, None, None])
    found = repeats[np.arange(len(sampled)), period.astype(int)].max(axis=0) / (repeats[:, 0] + 1e-20)
    fit = np.where(labels_hz > 0, found - _PERIODIC, 0).sum(axis=1)
    return (
        float(lags[fit.argmax()] * HOP_SAMPLES / SAMPLE_RATE_HZ)
        if _LAG_DISCOUNT * fit.max() > max(fit[62], 0)
        else 0.0
    )


def autocorrelation(blocks: np.ndarray, f0_hz: np.ndarray, low_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Of blocks [frames, size], from -1 to 1: at the period of `f0_hz` [..., frames], and the larger of
    those at a half and at a third of it. It hears ten harmonics, and nothing below `low_hz`."""
    size = blocks.shape[-1]
    # Nearer to magnitudes than to powers: one loud partial, or rumble, must not decide alone.
    weight = np.abs(np.fft.rfft(blocks * hann(size))) ** 1.5
    frequency_hz = np.fft.rfftfreq(size, 1 / SAMPLE_RATE_HZ)
    harmonic = (frequency_hz / f0_hz[..., None]).astype(np.float32)
    weight = weight * ((frequency_hz > low_hz) & (harmonic < _TOP_HARMONIC))
    at_period, at_half, at_third = (
        (weight * np.cos(2 * np.pi / k * harmonic)).sum(-1) / (weight.sum(-1) + 1e-20) for k in (1, 2, 3)
    )
    return at_period, np.maximum(at_half, at_third)


def notes_from_f0(f0_hz: np.ndarray, instrument: str) -> Part:
    """The steady pitches that best explain an F0 curve. Vibrato and a detuned reference split no note."""
    voiced = f0_hz > 0
    semitones = 69 + 12 * np.log2(np.where(voiced, f0_hz, 440.0) / 440)
    semitones -= np.angle(np.exp(2j * np.pi * _smoothed(semitones)[voiced]).sum()) / (2 * np.pi)
    pitch = np.full(len(f0_hz), REST)
    for start, end in runs_of(voiced):
        if end - start >= _SHORTEST_NOTE_FRAMES:
            pitch[start:end] = _steady_pitches(semitones[start:end])
    return notes_from_pitches(pitch, instrument)


def notes_from_pitches(pitch: np.ndarray, instrument: str, grid: Grid = GRID) -> Part:
    """From a MIDI number or REST for each frame."""
    edges = np.flatnonzero(np.diff(pitch, prepend=REST, append=REST))
    starts = edges[:-1]
    ends = edges[1:]
    keep = pitch[starts] != REST
    onset_s = np.maximum(starts[keep] - 0.5, 0) * grid.frame_s
    offset_s = (ends[keep] - 0.5) * grid.frame_s
    return Part(instrument, instrument, onset_s, offset_s, pitch[starts[keep]])


def _smoothed(semitones: np.ndarray) -> np.ndarray:
    """Averaged over a cycle of vibrato, except across leaps. Wide vibrato dwells at its extremes."""
    if len(semitones) < 5:
        return semitones
    windows = sliding_window_view(np.pad(semitones, 2, mode="edge"), 5)
    return np.where(np.ptp(windows, axis=1) < _LEAP_SEMITONES, windows.mean(axis=1), semitones)


def _steady_pitches(semitones: np.ndarray) -> np.ndarray:
    """A path through whole pitches, with a price on each change."""
    pitches = np.unique(np.clip(semitones.round(), 0, 127)).astype(int)
    misfit = np.minimum((semitones[:, None] - pitches) ** 2, 2.0)
    return pitches[cheapest_path(misfit, _NOTE_CHANGE_COST * (1 - np.eye(len(pitches))))]


def cheapest_path(costs: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Viterbi's, from the `costs` of [frames, states] and those of `moves` between states. A tie stays."""
    total = np.zeros(len(moves))
    before = np.zeros(costs.shape, np.int16)
    for frame, row in enumerate(costs):
        arriving = total[:, None] + moves
        cheapest = arriving.min(0)
        before[frame] = np.where(total <= cheapest, np.arange(len(moves)), arriving.argmin(0))
        total = cheapest + row
    path = np.zeros(len(costs), int)
    state = total.argmin()
    for frame in reversed(range(len(costs))):
        path[frame] = state
        state = before[frame, state]
    return path
