"""How far an estimated source is from its true stem."""

import importlib.util
import weakref
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.fft import dct

from ddspmm_jax.core.grid import (
    FRAME_S,
    GRID,
    HOP_SAMPLES,
    SAMPLE_RATE_HZ,
    SEGMENT_FRAMES,
    SEGMENT_S,
    frame_count,
)
from ddspmm_jax.core.score import REST, Part
from ddspmm_jax.core.segments import cut
from ddspmm_jax.core.signals import Stem, midi_to_hz
from ddspmm_jax.dsp.framing import frames, hann, short_time_spectra
from ddspmm_jax.dsp.resampling import resample
from ddspmm_jax.dsp.spectral import HANN_POWER, loudness_db, mel_filters
from ddspmm_jax.dsp.tracking import track_f0
from ddspmm_jax.estimates.estimate import Estimate
from ddspmm_jax.evaluation.calibration import posterior_metrics

WINDOW = 2048
LEVEL_RANGE_DB = 60.0
_MEL_RANGE_DB = 80.0  # librosa's default
_ZIMTOHRLI_SHORTEST_S = 0.1
_TRACKER_MARGIN_SEMITONES = 3
_LOG_MEL_FLOOR = 1e-6  # torchaudio's
# Every row of a table is compared with the same stems, and CREPE is slow.
_TRACKED_STEMS: weakref.WeakKeyDictionary[Stem, dict[str, np.ndarray]] = weakref.WeakKeyDictionary()


def has_zimtohrli() -> bool:
    """Whether that extra is installed."""
    return importlib.util.find_spec("zimtohrli") is not None


def level_db(audio: np.ndarray) -> np.ndarray:
    """[frames]: the power of 16 kHz audio under a window of 128 ms, re full scale."""
    return 10 * np.log10(
        ((frames(audio, WINDOW, HOP_SAMPLES) * hann(WINDOW)) ** 2).mean(-1) / HANN_POWER + 1e-20
    )


def mfccs(audio: np.ndarray) -> np.ndarray:
    """[frames, 30], as librosa gives them."""
    mel_db = 10 * np.log10(
        np.maximum(
            np.abs(short_time_spectra(audio, WINDOW, HOP_SAMPLES)) ** 2 @ mel_filters(WINDOW, 128), 1e-10
        )
    )
    return dct(np.maximum(mel_db, mel_db.max() - _MEL_RANGE_DB), norm="ortho")[:, :30]


def natural_log_mfccs(audio: np.ndarray) -> np.ndarray:
    """[frames, 30], as in the authors' code: torchaudio's, on the natural logarithm of HTK mels."""
    import librosa

    filters = librosa.filters.mel(sr=SAMPLE_RATE_HZ, n_fft=WINDOW, n_mels=128, fmin=20, htk=True, norm=None)
    mel = np.abs(short_time_spectra(audio, WINDOW, HOP_SAMPLES)) ** 2 @ filters.T
    return dct(np.log(mel + _LOG_MEL_FLOOR), norm="ortho")[:, :30]


def si_sdr_db(reference: np.ndarray, estimate: np.ndarray) -> float:
    """The scale-invariant signal-to-distortion ratio of two signals [samples]."""
    reference = reference.astype(float)
    estimate = estimate.astype(float)
    target = reference * (reference @ estimate) / (reference @ reference)
    return float(10 * np.log10((target @ target) / ((estimate - target) ** 2).sum()))


def zimtohrli_score(reference: np.ndarray, estimate: np.ndarray) -> float:
    """NaN for a sliver of sound, on which the library would abort the interpreter."""
    if min(len(reference), len(estimate)) < _ZIMTOHRLI_SHORTEST_S * SAMPLE_RATE_HZ:
        return np.nan
    import zimtohrli

    return float(
        zimtohrli.mos_from_signals(*(resample(x, SAMPLE_RATE_HZ, 48000) for x in (reference, estimate)))
    )


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if values.size else np.nan


def _median(values: np.ndarray) -> float:
    return float(np.median(values)) if values.size else np.nan


def _roughness(true: np.ndarray, found: np.ndarray, inside: np.ndarray) -> float:
    """RMS second difference where `inside`, as a ratio to the truth's."""
    true_power, found_power = (
        _mean(np.diff(x, 2, prepend=x[0], append=x[-1])[inside] ** 2) for x in (true, found)
    )
    return float(np.sqrt(found_power / true_power)) if true_power > 0 else np.nan


class _Frames(NamedTuple):
    """Which of a stem's frames count for which measure."""

    sounding: np.ndarray
    voiced: np.ndarray  # and sounding
    inside: np.ndarray  # voiced, as are its neighbours in the same note
    doubled: np.ndarray  # another part is in unison or an octave away


def _frames_of(stem: Stem, others: tuple[Part, ...]) -> _Frames:
    time_s = np.arange(len(stem.f0_hz)) * FRAME_S
    note = stem.part.note_at(time_s)
    sounding = np.any([part.note_at(time_s) != REST for part in stem.voices], axis=0)
    voiced = sounding & (stem.f0_hz > 0)
    doubled = np.zeros_like(sounding)
    for other in others:
        pitch = other.pitch_at(time_s)
        doubled |= (pitch != REST) & np.isin(np.abs(pitch - stem.part.pitch_at(time_s)), (0, 12))
    inside = voiced.copy()
    for shift in (-1, 1):
        inside &= np.roll(voiced, shift) & (np.roll(note, shift) == note)
    inside[[0, -1]] = False
    return _Frames(sounding, voiced, inside, doubled)


def _cents(f0_hz: np.ndarray) -> np.ndarray:
    return 1200 * np.log2(np.maximum(f0_hz, 1.0, dtype=float))


def _curves(pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """Pitch in cents and level in dB, [pairs, frames] each, from F0 and audio. The first is the truth."""
    levels_db = np.array([level_db(audio) for _, audio in pairs])
    floor_db = levels_db[0].max() - LEVEL_RANGE_DB
    return np.array([_cents(f0_hz) for f0_hz, _ in pairs]), np.maximum(levels_db, floor_db)


def _errors(frames: _Frames, cents: np.ndarray, db: np.ndarray, here: np.ndarray) -> dict[str, float]:
    """Of the frames that are `here`. The rows of the curves are the truth, the estimate and any samples."""
    sounding, voiced, inside, doubled = (x & here for x in frames)
    off_cents = np.abs(cents[1] - cents[0])
    off_db = np.abs(db[1] - db[0])
    row = {
        "f0_cents": _mean(off_cents[voiced]),
        "f0_median_cents": _median(off_cents[voiced]),
        "f0_over_50_percent": 100 * _mean(off_cents[voiced] > 50),
        "loudness_db": _mean(off_db[here]),
        "loudness_sounding_db": _mean(off_db[sounding]),
        "f0_roughness": _roughness(cents[0], cents[1], inside),
        "loudness_roughness": _roughness(db[0], db[1], inside),
        "doubled_f0_cents": _mean(off_cents[voiced & doubled]),
        "doubled_loudness_db": _mean(off_db[sounding & doubled]),
    }
    if len(cents) > 2:
        row |= posterior_metrics("cents", cents[2:, voiced], cents[0, voiced])
        row |= posterior_metrics("db", db[2:, sounding], db[0, sounding])
    return row


def segment_metrics(
    stem: Stem,
    f0_hz: np.ndarray,
    audio: np.ndarray,
    others: tuple[Part, ...] = (),
    tracked_f0_hz: np.ndarray | None = None,
    zimtohrli: bool = False,
    scored: np.ndarray | None = None,
    samples: Sequence[tuple[np.ndarray, np.ndarray]] = (),
) -> list[dict[str, float]]:
    """A row for each 12 s segment of one source. A figure with no frames to go by is NaN.

    `f0_hz` [frames] and `audio` [samples] are the estimate's, at 16 kHz with a hop of 512.
    `others` are the mixture's other parts, and `tracked_f0_hz` is a tracker's reading of `audio`.
    `scored` [frames] picks the frames that count. `samples`, each an F0 and audio, add CRPS and coverage.
    """
    frames = _frames_of(stem, others)
    cents, db = _curves([(stem.f0_hz, stem.audio), (f0_hz, audio), *samples])
    cepstral = np.abs(mfccs(stem.audio) - mfccs(audio)).mean(-1)
    counted = np.ones_like(frames.sounding) if scored is None else scored
    whole = {"whole_f0_median_cents": _median(np.abs(cents[1] - cents[0])[frames.voiced & counted])}
    rows = []
    for start in range(0, len(counted), SEGMENT_FRAMES):
        here = np.arange(len(counted)) // SEGMENT_FRAMES == start // SEGMENT_FRAMES
        length_s = min(len(stem.audio) / SAMPLE_RATE_HZ - start * FRAME_S, SEGMENT_S) * counted[here].mean()
        here &= counted
        row = _errors(frames, cents, db, here) | {"length_s": float(length_s), "mfcc": _mean(cepstral[here])}
        if tracked_f0_hz is not None:
            error = np.abs(_cents(tracked_f0_hz) - cents[0])[here & frames.voiced & (tracked_f0_hz > 0)]
            row |= {"tracked_f0_cents": _mean(error), "tracked_f0_median_cents": _median(error)}
        if zimtohrli:
            span = slice(start * HOP_SAMPLES, (start + SEGMENT_FRAMES) * HOP_SAMPLES)
            sounds = (here & frames.sounding).any()
            row["zimtohrli"] = zimtohrli_score(stem.audio[span], audio[span]) if sounds else np.nan
        rows.append(row | whole)
    return rows


def paper_metrics(
    stem: Stem, audio: np.ndarray, tracker: str | None, mean_db: bool
) -> list[dict[str, float]]:
    """As `segment_metrics`, as the paper measures: one extractor reads both signals, and no F0 label is used.

    `tracker` gives the F0 error, and `mean_db` the error in the loudness that the `paper` preset encodes.
    The error in the authors' MFCCs is always given.
    """
    errors = {"mfcc_natural_log": np.abs(natural_log_mfccs(stem.audio) - natural_log_mfccs(audio)).mean(-1)}
    if tracker:
        readings = _TRACKED_STEMS.setdefault(stem, {})
        if tracker not in readings:
            readings[tracker] = tracked_hz(stem.audio, stem.part, tracker)
        true_hz = readings[tracker]
        found_hz = tracked_hz(audio, stem.part, tracker)
        sounding = stem.part.note_at(np.arange(len(true_hz)) * FRAME_S) != REST
        both = sounding & (true_hz > 0) & (found_hz > 0)
        cents = 1200 * np.log2(np.maximum(found_hz, 1.0) / np.maximum(true_hz, 1.0))
        errors["both_tracked_f0_cents"] = np.where(both, np.abs(cents), np.nan)
    if mean_db:
        errors["loudness_mean_db"] = np.abs(
            loudness_db(stem.audio, "mean_db") - loudness_db(audio, "mean_db")
        )
    rows = []
    for start in range(0, len(stem.f0_hz), SEGMENT_FRAMES):
        here = {name: x[start : start + SEGMENT_FRAMES] for name, x in errors.items()}
        rows.append({name: _mean(x[np.isfinite(x)]) for name, x in here.items()})
    return rows


def tracked_hz(audio: np.ndarray, part: Part, tracker: str) -> np.ndarray:
    """A tracker's reading of one player, within the range of the part."""
    low = part.pitch.min() - _TRACKER_MARGIN_SEMITONES
    high = part.pitch.max() + _TRACKER_MARGIN_SEMITONES
    return track_f0(audio, tracker, low_hz=float(midi_to_hz(low)), high_hz=float(midi_to_hz(high)))


def comparable(estimate: Estimate, samples: int) -> tuple[np.ndarray, np.ndarray]:
    """Its players' F0 and audio on the grid of the metrics, for stems of this length."""
    nearest = np.rint(GRID.time_s(frame_count(samples)) / estimate.grid.frame_s).astype(int)
    audio = resample(estimate.audio.T, estimate.grid.rate_hz, SAMPLE_RATE_HZ)
    return estimate.params.f0_hz.take(nearest, axis=1, mode="clip"), cut(audio, 0, samples).T
