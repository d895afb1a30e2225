"""What libsndfile does not report about an audio file: a missing end, a false length, an MP3's delay."""

import io
import os
import re
from pathlib import Path

# What LAME puts before the first sample. The decoder removes it only where a LAME tag states it.
_ENCODER_DELAY_SAMPLES = 576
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
    """The file, or a mended copy of one whose length libsndfile would get wrong."""
    start, frame = _first_mp3_frame(path)
    if frame and not _xing_header(frame):
        return io.BytesIO(_with_xing_header(path.read_bytes()[start:]))
    chunk = _audio_chunk(path)
    if chunk is None or chunk[1]:
        return path
    # A piped WAV that promises no samples at all.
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
    start, frame = _first_mp3_frame(path)
    xing = _xing_header(frame)
    if xing and xing[7] & 3 == 3:  # it counts frames, then bytes
        return size - start < 0.99 * int.from_bytes(xing[12:16], "big")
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


def mp3_delay_samples(path: Path) -> int:
    """The samples that the decoder gives before the music starts."""
    _, frame = _first_mp3_frame(path)
    return (
        _ENCODER_DELAY_SAMPLES if frame and not re.search(rb"LAME|Lav[cf]|L3\.9", _xing_header(frame)) else 0
    )


def _first_mp3_frame(path: Path) -> tuple[int, bytes]:
    """Where it is, after any ID3 tags, and its first bytes: none if this is no layer III stream."""
    with path.open("rb") as file:
        while len(head := file.read(10)) == 10 and head[:3] == b"ID3":
            file.seek(sum(byte << 7 * i for i, byte in enumerate(reversed(head[6:]))), os.SEEK_CUR)
        frame = (head + file.read(4096)).lstrip(b"\0")
        start = file.tell() - len(frame)
    valid = len(frame) > 64 and frame[0] == 0xFF and frame[1] & 0xE6 == 0xE2
    return start, frame[:200] if valid and frame[1] & 0x18 != 0x08 and frame[2] & 0x0C != 0x0C else b""


def _xing_header(frame: bytes) -> bytes:
    match = re.search(rb"Xing|Info", frame[:44])
    return frame[match.start() :] if match else b""


def _with_xing_header(stream: bytes) -> bytes:
    """Without one, libsndfile guesses the length from the first frame's bit rate, and stops there."""
    version, rate_index, mono = stream[1] >> 3 & 3, stream[2] >> 2 & 3, stream[3] >> 6 == 3
    rate_hz = (44100, 48000, 32000)[rate_index] // {3: 1, 2: 2, 0: 4}[version]
    # Bit rate 9 is 128 kbit/s in MPEG-1, and 80 kbit/s in frames of half the length in the others.
    size, side_info = (144 * 128000, 17 if mono else 32) if version == 3 else (72 * 80000, 9 if mono else 17)
    header = bytes([0xFF, stream[1] | 1, 0x90 | rate_index << 2, stream[3]]) + bytes(side_info)
    most_frames = len(stream) // 24 + 1
    xing = b"Xing" + (1).to_bytes(4, "big") + most_frames.to_bytes(4, "big")
    return (header + xing).ljust(size // rate_hz, b"\0") + stream
