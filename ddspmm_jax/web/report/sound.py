"""The report's sound: as many MP3 tracks as fit."""

import io
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.io.audio.decoding import resampled_blocks
from ddspmm_jax.runtime.threads import core_count

_KBPS = (64, 48, 40, 32, 24, 16, 8)
_STEMS_MIN_KBPS = 32
_BLOCK_SAMPLES = 2**17


def encoded_sound(
    recording: np.ndarray, sources: np.ndarray, stems: Sequence[Path], max_bytes: int
) -> dict[str, Any]:
    """The stems give way first, then the bit rate, then the end of the piece."""
    total_kbps = max_bytes * 8 / 1000 / (len(recording) / SAMPLE_RATE_HZ)
    if total_kbps < _STEMS_MIN_KBPS * (1 + len(sources) + len(stems)):
        stems = ()
    track_kbps = total_kbps / (1 + len(sources) + len(stems))
    kbps = next((rate for rate in _KBPS if rate <= track_kbps), _KBPS[-1])
    samples = int(len(recording) * min(1.0, track_kbps / kbps))
    # One gain for all tracks: quiet recordings are audible, loud ones do not clip, and the balance stays.
    spans = (slice(at, at + _BLOCK_SAMPLES) for at in range(0, len(recording), _BLOCK_SAMPLES))
    blocks = (x for at in spans for x in (recording[at], sources[:, at], sources[:, at].sum(axis=0)))
    gain = 0.9 / max(1e-9, *(float(np.abs(block).max(initial=0)) for block in blocks))
    groups: dict[str, Any] = {
        "recording": [recording[:samples]],
        "resynthesis": sources[:, :samples],
        "stems": stems,
    }
    with ThreadPoolExecutor(min(core_count(), 4)) as pool:  # the encoder releases the interpreter's lock
        mp3s = {
            name: pool.map(lambda x: _mp3(x, gain, kbps), group)
            for name, group in groups.items()
            if len(group)
        }
        tracks = {name: list(group) for name, group in mp3s.items()}
    return {"rate_hz": SAMPLE_RATE_HZ, "samples": samples, "kbps": kbps, "tracks": tracks}


def _blocks(track: np.ndarray | Path) -> Iterator[np.ndarray]:
    """Mono at SAMPLE_RATE_HZ, a few seconds at a time, so that a long piece is never copied whole."""
    if isinstance(track, np.ndarray):
        yield from (track[at : at + _BLOCK_SAMPLES] for at in range(0, len(track), _BLOCK_SAMPLES))
        return
    with soundfile.SoundFile(track) as file:
        mean = np.full(file.channels, 1 / file.channels, np.float32)
        blocks = (block @ mean for block in file.blocks(_BLOCK_SAMPLES, dtype="float32", always_2d=True))
        yield from resampled_blocks(blocks, file.samplerate, SAMPLE_RATE_HZ)


def _mp3(track: np.ndarray | Path, gain: float, kbps: int) -> bytes:
    """MP3, because every browser plays it, and a constant bit rate makes its size known beforehand.

    The frames are bare, so no decoder drops the encoder's delay: the page does.
    """
    import av

    codec: Any = av.CodecContext.create("libmp3lame", "w")
    codec.sample_rate = SAMPLE_RATE_HZ
    codec.layout = "mono"
    codec.format = "fltp"
    codec.bit_rate = 1000 * kbps
    codec.options = {"compression_level": "7"}  # LAME's quick search, at a fifth of the cost
    file = io.BytesIO()
    for block in filter(len, _blocks(track)):
        frame = av.AudioFrame.from_ndarray(
            np.clip(gain * block[None], -1, 1, dtype=np.float32), "fltp", "mono"
        )
        frame.sample_rate = SAMPLE_RATE_HZ
        file.writelines(codec.encode(frame))
    file.writelines(codec.encode(None))
    return file.getvalue()
