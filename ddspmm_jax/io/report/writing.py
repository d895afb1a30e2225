"""report.html: the estimate's data, the page in `page/` and plotly.js, in one file that works offline."""

import base64
import contextlib
import importlib.util
import io
import itertools
import json
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from PIL import Image

from ddspmm_jax.core.estimate import Estimate
from ddspmm_jax.core.grid import FRAME_S, HOP_SAMPLES, SAMPLE_RATE_HZ, frame_count
from ddspmm_jax.core.notes import measure_notes, midi_cents
from ddspmm_jax.core.segments import cut
from ddspmm_jax.dsp.framing import short_time_spectra
from ddspmm_jax.dsp.resampling import resample
from ddspmm_jax.io.results.stems import masked_blocks

_MAX_BYTES = 24_000_000
# Longer pieces are thinned to these totals, so that the audio always has room.
_MAX_CURVE_POINTS = 200_000
_MAX_TIMBRE_CELLS = 1_200_000
_MAX_SPECTROGRAM_COLUMNS = 20_000
_SPECTROGRAM_HZ = (50.0, 8000.0)
_SPECTROGRAM_ROWS = 256
_SPECTROGRAM_RANGE_DB = 70.0
_MP3_KBPS = (64, 48, 40, 32, 24, 16, 8)
_STEMS_MIN_KBPS = 32


def write_report(estimate: Estimate, path: Path) -> None:
    assert estimate.recording is not None
    mono, page = estimate.recording.mono, resources.files(__package__) / "page"
    audio = cut(resample(estimate.audio.T, estimate.grid.rate_hz, SAMPLE_RATE_HZ), 0, len(mono)).T
    data = {
        "title": estimate.recording.name,
        "start_s": float(estimate.start_s),
        "duration_s": len(mono) / SAMPLE_RATE_HZ,
        "tuning_cents": float(estimate.tuning_cents),
        "reference_pitch_hz": estimate.reference_pitch_hz,
        "peak_db": max(float(estimate.params.loudness_db.max()), -200.0),
        "warnings": estimate.warnings,
        "details": {
            **estimate.settings,
            **estimate.timing,
            "model": estimate.model and estimate.model.identity,
        },
        "spectrograms": _spectrograms(mono, audio),
        "players": [_player(estimate, source) for source in range(len(estimate.audio))],
    }
    pieces = {
        "style": (page / "report.css").read_text(encoding="utf-8"),
        "script": "\n".join((page / name).read_text(encoding="utf-8") for name in ("sound.js", "report.js")),
        "plotly": _plotly_js(),
        "data": _inert_json(data),
    }
    spare_bytes = _MAX_BYTES - sum(len(piece.encode()) for piece in pieces.values())
    sound = _sound(mono, audio, max(spare_bytes * 3 // 4, 100_000))
    # The sound is most of the page, so it is turned into text a track at a time.
    encoder = json.JSONEncoder(separators=(",", ":"), default=lambda mp3: _base64(mp3.getvalue()))
    # One pass over the template, so that nothing in the user's text is taken for a placeholder.
    template = re.split(r"\{\{(\w+)\}\}", (page / "report.html").read_text(encoding="utf-8"))
    with path.open("w", encoding="utf-8", newline="") as file:
        for text, name in itertools.zip_longest(template[::2], template[1::2]):
            file.write(text)
            file.writelines(encoder.iterencode(sound) if name == "sound" else [pieces.get(name, "")])


def _plotly_js() -> str:
    """The library as its Python package ships it. Importing that package would only cost time."""
    spec = importlib.util.find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("report.html needs plotly. Install it with `pip install plotly`.")
    source = (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
    return source.replace("</script", "<\\/script")


def _inert_json(content: dict[str, Any]) -> str:
    """JSON without a "<", which therefore cannot end the element that it stands in."""
    text = json.dumps(content, separators=(",", ":"), default=lambda value: value.tolist())
    return text.replace("<", "\\u003c")


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode("ascii")


def _image(columns: np.ndarray, kind: str) -> str:
    """Bytes [time, rows] as a grey picture with row 0 at the bottom. The page colours it."""
    buffer = io.BytesIO()
    Image.fromarray(np.ascontiguousarray(columns.T[::-1])).save(buffer, kind, quality=80)
    return _base64(buffer.getvalue())


def _player(estimate: Estimate, source: int) -> dict[str, Any]:
    voices, frame_s = estimate.score.players[source], estimate.grid.frame_s
    part = estimate.score.parts[voices[0]]
    f0_hz, loudness_db, timbre = (values[source] for values in estimate.params)
    curves = {"pitch": midi_cents(f0_hz) / 100.0, "loudness_db": loudness_db}
    if estimate.spread is not None:
        curves |= {"spread_cents": estimate.spread[0][source], "spread_db": estimate.spread[1][source]}
    stride = -(-estimate.params.f0_hz.size // _MAX_CURVE_POINTS)
    timbre_stride = max(-(-estimate.params.timbre.size // _MAX_TIMBRE_CELLS), -(-len(f0_hz) // 20_000))
    playing = part.note_at(estimate.frame_time_s) >= 0
    return {
        "name": part.name,
        "instrument": part.instrument.replace("_", " "),
        "step_s": stride * frame_s,
        "curves": {name: _base64(curve[::stride].astype("<f4").tobytes()) for name, curve in curves.items()},
        "timbre": {
            "image": _image(_timbre_bytes(timbre, playing)[::timbre_stride], "PNG"),
            "step_s": timbre_stride * frame_s,
        },
        "notes": [
            [round(note[0], 4), round(note[1], 4), *(round(value, 1) for value in note[2:])]
            for note in sorted(note for voice in voices for note in measure_notes(estimate, voice))
        ],
    }


def _timbre_bytes(timbre: np.ndarray, playing: np.ndarray) -> np.ndarray:
    """Each feature's distance from its mean, within ±3 deviations, as 1 to 255. Rests are 0."""
    cells = np.zeros((len(timbre), max(timbre.shape[1], 1)), np.uint8)
    if playing.any() and timbre.size:
        centred = timbre[playing] - timbre[playing].mean(axis=0)
        cells[playing] = np.rint(128 + 127 * (centred / (3 * centred.std(axis=0) + 1e-4)).clip(-1, 1))
    return cells


def _spectrograms(recording: np.ndarray, sources: np.ndarray) -> dict[str, Any]:
    stride = -(-frame_count(len(recording)) // _MAX_SPECTROGRAM_COLUMNS)
    centres = np.arange(0, len(recording), stride * HOP_SAMPLES)
    levels_db = [_log_spectrogram_db(signal, centres) for signal in (recording[None], sources)]
    # One scale for both, or they could not be compared.
    floor_db = max(float(levels_db[0].max()), -150.0) - _SPECTROGRAM_RANGE_DB
    pictures = ((255 / _SPECTROGRAM_RANGE_DB * (level - floor_db)).clip(0, 255) for level in levels_db)
    return {
        "images": [_image(picture.astype(np.uint8), "JPEG") for picture in pictures],
        "step_s": stride * FRAME_S,
        "range_hz": _SPECTROGRAM_HZ,
        "range_db": _SPECTROGRAM_RANGE_DB,
    }


def _log_spectrogram_db(signals: np.ndarray, centres: np.ndarray, size: int = 2048) -> np.ndarray:
    """[frames, rows] of their sum, on a log axis. A row shows its strongest bin, so that no partial fades."""
    edges = np.geomspace(*_SPECTROGRAM_HZ, _SPECTROGRAM_ROWS + 1)[:-1] * size / SAMPLE_RATE_HZ
    levels_db = np.empty((len(centres), _SPECTROGRAM_ROWS), np.float16)
    for start in range(0, len(centres), 64):
        magnitudes = np.abs(short_time_spectra(signals, size, centres[start : start + 64]).sum(axis=0))
        rows = np.maximum.reduceat(magnitudes, np.rint(edges).astype(int), axis=1)
        levels_db[start : start + 64] = 20 * np.log10(rows + 1e-12)
    return levels_db


def _sound(recording: np.ndarray, sources: np.ndarray, max_bytes: int) -> dict[str, Any]:
    """As much sound as fits. The stems give way first, then the bit rate, then the end of the piece."""
    total_kbps = max_bytes * 8 / 1000 / (len(recording) / SAMPLE_RATE_HZ)
    counts = {"recording": 1, "resynthesis": len(sources)}
    if total_kbps >= _STEMS_MIN_KBPS * (1 + 2 * len(sources)):
        counts["stems"] = len(sources)
    track_kbps = total_kbps / sum(counts.values())
    kbps = next((rate for rate in _MP3_KBPS if rate <= track_kbps), _MP3_KBPS[-1])
    samples = int(len(recording) * min(1.0, track_kbps / kbps))
    # One gain for all tracks: quiet recordings are audible, loud ones do not clip, and the balance stays.
    peak = max(
        max(np.abs(x).max(), np.abs(x[1:].sum(axis=0)).max()) for x in _blocks(recording, sources, False)
    )
    blocks = _blocks(recording[:samples], sources[:, :samples], "stems" in counts)
    mp3s = iter(_mp3s(blocks, sum(counts.values()), 0.9 / max(float(peak), 1e-9), kbps))
    tracks = {name: [next(mp3s) for _ in range(count)] for name, count in counts.items()}
    return {"samples": samples, "kbps": kbps, "tracks": tracks}


def _blocks(recording: np.ndarray, sources: np.ndarray, with_stems: bool) -> Iterator[np.ndarray]:
    """[tracks, a few seconds] at a time, so that a long piece is never copied whole."""
    start, stems = 0, masked_blocks(recording[:, None], SAMPLE_RATE_HZ, sources, SAMPLE_RATE_HZ)
    while start < len(recording):
        extra = list(next(stems)[..., 0]) if with_stems else []
        end = start + (len(extra[0]) if extra else 1 << 16)
        yield np.stack([recording[start:end], *sources[:, start:end], *extra])
        start = end


def _mp3s(blocks: Iterator[np.ndarray], tracks: int, gain: float, kbps: int) -> list[io.BytesIO]:
    """MP3, because every browser plays it, and a constant bit rate makes its size known beforehand."""
    buffers = [io.BytesIO() for _ in range(tracks)]
    # At 16 kHz libsndfile maps levels 0 to 1 onto 160 to 8 kbit/s, and refuses 1 itself.
    options = {"format": "MP3", "compression_level": (160 - kbps - 0.5) / 152, "bitrate_mode": "CONSTANT"}
    with contextlib.ExitStack() as stack:
        files = [
            stack.enter_context(soundfile.SoundFile(x, "w", SAMPLE_RATE_HZ, 1, **options)) for x in buffers
        ]
        pool = stack.enter_context(ThreadPoolExecutor(4))  # the encoder releases the interpreter's lock
        for block in blocks:
            list(pool.map(soundfile.SoundFile.write, files, np.clip(gain * block, -1, 1)))
    return buffers
