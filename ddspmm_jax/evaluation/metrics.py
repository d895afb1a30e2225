"""How far an estimated source is from its true stem."""

import importlib.util
import weakref
from collections.abc import Sequence

import numpy as np
from scipy.fft import dct

from ddspmm_jax.core.grid import FRAME_S, HOP_SAMPLES, SAMPLE_RATE_HZ, SEGMENT_FRAMES, SEGMENT_S, frame_count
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
_LEVEL_RANGE_DB = 60.0
_MEL_RANGE_DB = 80.0  # librosa's default
_ZIMTOHRLI_SHORTEST_S = 0.1
_TRACKER_MARGIN_SEMITONES = 3
_LOG_MEL_FLOOR = 1e-6  # torchaudio's
# Every row of a table is compared with the same stems, and CREPE is slow.
_TRACKED_STEMS: weakref.WeakKeyDictionary[Stem, dict[str, np.ndarray]] = weakref.WeakKeyDictionary()


def has_zimtohrli() -> bool:
    return importlib.util.find_spec("zimtohrli") is not None


def level_db(audio: np.ndarray) -> np.ndarray:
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
    number = np.arange(len(stem.f0_hz))
    note = stem.part.note_at(number * FRAME_S)
    written = stem.part.pitch_at(number * FRAME_S)
    sounding = np.any([part.note_at(number * FRAME_S) != REST for part in stem.voices], axis=0)
    voiced = sounding & (stem.f0_hz > 0)
    doubled = np.zeros_like(sounding)
    for other in others:
        pitch = other.pitch_at(number * FRAME_S)
        doubled |= (pitch != REST) & np.isin(np.abs(pitch - written), (0, 12))
    inside = voiced.copy()
    for shift in (-1, 1):
        inside &= np.roll(voiced, shift) & (np.roll(note, shift) == note)
    inside[[0, -1]] = False

    true_cents, found_cents = (1200 * np.log2(np.maximum(x, 1.0, dtype=float)) for x in (stem.f0_hz, f0_hz))
    true_db = level_db(stem.audio)
    floor_db = true_db.max() - _LEVEL_RANGE_DB
    true_db = np.maximum(true_db, floor_db)
    found_db = np.maximum(level_db(audio), floor_db)
    drawn_cents = np.array([1200 * np.log2(np.maximum(hz, 1.0, dtype=float)) for hz, _ in samples])
    drawn_db = np.array([np.maximum(level_db(x), floor_db) for _, x in samples])
    cents = np.abs(found_cents - true_cents)
    loudness = np.abs(found_db - true_db)
    cepstral = np.abs(mfccs(stem.audio) - mfccs(audio)).mean(-1)

    rows = []
    counted = np.ones_like(sounding) if scored is None else scored
    for start in range(0, len(number), SEGMENT_FRAMES):
        here = (number >= start) & (number < start + SEGMENT_FRAMES)
        length_s = min(len(stem.audio) / SAMPLE_RATE_HZ - start * FRAME_S, SEGMENT_S) * counted[here].mean()
        here &= counted
        row = {
            "length_s": float(length_s),
            "f0_cents": _mean(cents[here & voiced]),
            "f0_median_cents": _median(cents[here & voiced]),
            "whole_f0_median_cents": _median(cents[voiced & counted]),
            "f0_over_50_percent": 100 * _mean(cents[here & voiced] > 50),
            "loudness_db": _mean(loudness[here]),
            "loudness_sounding_db": _mean(loudness[here & sounding]),
            "mfcc": _mean(cepstral[here]),
            "f0_roughness": _roughness(true_cents, found_cents, here & inside),
            "loudness_roughness": _roughness(true_db, found_db, here & inside),
            "doubled_f0_cents": _mean(cents[here & voiced & doubled]),
            "doubled_loudness_db": _mean(loudness[here & sounding & doubled]),
        }
        if samples:
            row |= posterior_metrics("cents", drawn_cents[:, here & voiced], true_cents[here & voiced])
            row |= posterior_metrics("db", drawn_db[:, here & sounding], true_db[here & sounding])
        if tracked_f0_hz is not None:
            error = np.abs(1200 * np.log2(np.maximum(tracked_f0_hz, 1.0)) - true_cents)[
                here & voiced & (tracked_f0_hz > 0)
            ]
            row |= {"tracked_f0_cents": _mean(error), "tracked_f0_median_cents": _median(error)}
        if zimtohrli:
            span = slice(start * HOP_SAMPLES, (start + SEGMENT_FRAMES) * HOP_SAMPLES)
            row["zimtohrli"] = (
                zimtohrli_score(stem.audio[span], audio[span]) if (here & sounding).any() else np.nan
            )
        rows.append(row)
    return rows


def paper_metrics(
    stem: Stem, audio: np.ndarray, tracker: str | None, mean_db: bool
) -> list[dict[str, float]]:
    """As `segment_metrics`, in the paper's way: one extractor reads both signals, and no F0 label is used.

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
    f0_hz = estimate.params.f0_hz[:, :: round(FRAME_S / estimate.grid.frame_s)]
    audio = resample(estimate.audio.T, estimate.grid.rate_hz, SAMPLE_RATE_HZ)
    return cut(f0_hz, 0, frame_count(samples), axis=1, hold=True), cut(audio, 0, samples).T
