"""What libsndfile does not report about an audio file: a missing end, and an MP3's delay."""

import io
import os
from pathlib import Path

# What LAME and the decoder put before the first sample. A file with a LAME tag has it removed already.
_MP3_DELAY_SAMPLES = 1105
_MAX_OGG_PAGE_BYTES = 65307


def _audio_chunk(path: Path) -> tuple[int, int] | None:
    """Where the samples of a WAV or AIFF file start, and how many bytes its header promises."""
    with path.open("rb") as file:
        magic = file.read(12)[:4]
        if magic not in (b"RIFF", b"RF64", b"FORM"):
            return None
        long_size = None
        while len(head := file.read(8)) == 8:
            size = int.from_bytes(head[4:], "big" if magic == b"FORM" else "little")
            start = file.tell()
            if head[:4] == b"ds64":
                long_size = int.from_bytes(file.read(16)[8:], "little")
            if head[:4] in (b"data", b"SSND"):
                return start, long_size or size
            file.seek(start + size + size % 2)
    return None


def _is_placeholder(size: int) -> bool:
    """Programs that write to a pipe cannot go back, so they promise about 2 or 4 GiB."""
    return 0x7E000000 <= size <= 0x80001000 or 0xFFFF0000 <= size <= 0xFFFFFFFF


def readable(path: Path) -> Path | io.BytesIO:
    """The file, or a mended copy of a piped WAV whose header promises no samples at all."""
    chunk = _audio_chunk(path)
    if chunk is None or chunk[1]:
        return path
    copy = io.BytesIO(path.read_bytes())
    for offset in (4, chunk[0] - 4):
        copy.seek(offset)
        copy.write(b"\xff\xff\xff\xff")
    copy.seek(0)
    return copy


def is_truncated(path: Path) -> bool:
    """Whether a WAV, AIFF, Ogg or MP3 file stops before its own headers say that it should."""
    size = path.stat().st_size
    if chunk := _audio_chunk(path):
        # Some writers count a padding byte or the header itself.
        return not _is_placeholder(chunk[1]) and chunk[1] > size
    if promised := _mp3_promised_bytes(path):
        return size < 0.99 * promised
    with path.open("rb") as file:
        if file.read(4) != b"OggS":
            return False
        file.seek(max(0, size - _MAX_OGG_PAGE_BYTES))
        tail = file.read()
    page = tail[tail.rfind(b"OggS\0") :]
    if len(page) < 27:
        return True
    # A captured stream may lack the end-of-stream flag, so only a page that is cut counts.
    return len(page) < 27 + page[26] + sum(page[27 : 27 + page[26]])


def _xing_header(path: Path) -> tuple[int, bytes] | None:
    """The offset of an MP3's first frame, and the Xing header in it, if there is one."""
    with path.open("rb") as file:
        while (head := file.read(10))[:3] == b"ID3":
            file.seek(sum(byte << 7 * i for i, byte in enumerate(reversed(head[6:]))), os.SEEK_CUR)
        start = file.tell() - len(head)
        frame = head + file.read(4096)
    padding = len(frame) - len(frame.lstrip(b"\0"))
    frame = frame[padding:]
    at = max(frame.find(b"Xing", 0, 44), frame.find(b"Info", 0, 44))
    return (start + padding, frame[at:]) if frame[:1] == b"\xff" and at > 0 else None


def _mp3_promised_bytes(path: Path) -> int:
    start, xing = _xing_header(path) or (0, b"")
    has_sizes = len(xing) >= 16 and xing[7] & 3 == 3
    return start + int.from_bytes(xing[12:16], "big") if has_sizes else 0


def mp3_delay_samples(path: Path) -> int:
    """The samples that the decoder gives before the music starts."""
    return 0 if _xing_header(path) else _MP3_DELAY_SAMPLES
