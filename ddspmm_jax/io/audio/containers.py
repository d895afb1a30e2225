"""What the decoders pass over in silence: files joined end to end, a false length, a missing end."""

import bisect
import io
import itertools
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple

from ddspmm_jax.core.errors import InputError

_CHUNKED = (b"RIFF", b"RIFX", b"RF64", b"BW64", b"FORM")
_CHUNK_NAME = re.compile(rb"[ -~]{4}")
_TAGS = (b"ID3", b"TAG", b"APETAGEX")
_ATOMS = (b"ftyp", b"moov", b"mdat", b"moof", b"mfra", b"free", b"skip", b"wide", b"sidx", b"uuid", b"meta")
_ASF_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
_SLACK_BYTES = 4096  # after the samples, less than this is no music
_SEARCH_BYTES = 2**22
_LEAST_STATED_SHARE = 0.99  # of the bytes that an MP3's header states; encoders count them differently


class Link(NamedTuple):
    """One stream that a decoder reads to its end."""

    pieces: list[range | bytes]  # stretches of the file, and bytes that mend its header
    plain: bool = False  # WAV, AIFF, FLAC or Ogg, which libsndfile tries first
    notice: str = ""


class Patched(io.RawIOBase):
    """A link as a file of its own."""

    def __init__(self, path: Path, link: Link) -> None:
        self._file = path.open("rb")
        self._pieces = link.pieces
        self._at = 0
        self._starts = [0, *itertools.accumulate(map(len, link.pieces))]

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer)
        began = self._at
        while len(view) and self._at < self._starts[-1]:
            index = bisect.bisect(self._starts, self._at) - 1
            piece = self._pieces[index][self._at - self._starts[index] :][: len(view)]
            if isinstance(piece, range):
                self._file.seek(piece.start)
                self._file.readinto(view[: len(piece)])
            else:
                view[: len(piece)] = piece
            view = view[len(piece) :]
            self._at += len(piece)
        return self._at - began

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = max(0, offset + (0, self._at, self._starts[-1])[whence])
        return self._at

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def close(self) -> None:
        self._file.close()
        super().close()


class _Bytes:
    """Slices of a file that may be larger than memory."""

    def __init__(self, path: Path, file: io.BufferedReader) -> None:
        self.path = path
        self._file = file
        self.size = path.stat().st_size

    def at(self, start: int, count: int) -> bytes:
        self._file.seek(min(start, self.size))
        return self._file.read(count)

    def number(self, start: int, count: int, order: Literal["big", "little"] = "big") -> int:
        return int.from_bytes(self.at(start, count), order)

    def search(self, pattern: bytes, start: int = 0) -> Iterator[int]:
        for at in range(start, self.size, _SEARCH_BYTES):
            found = (match.start() for match in re.finditer(pattern, self.at(at, _SEARCH_BYTES + 64)))
            yield from (at + offset for offset in found if offset < _SEARCH_BYTES)


def truncated(path: Path) -> InputError:
    """The error for a file whose sound cannot be read to its end."""
    return InputError(f"{path} is truncated or damaged. Copy or export it again.")


def find_links(path: Path) -> list[Link]:
    """The file's streams, in order. Refuses one that stops before its own headers say that it should."""
    with path.open("rb") as file:
        data = _Bytes(path, file)
        start = 0
        while after := _after_id3(data, start):
            start = after
        head = data.at(start, _SLACK_BYTES)
        if head[:4] in _CHUNKED and head[8:12] in (b"WAVE", b"AIFF", b"AIFC"):
            return list(_chunked_links(data, start))
        if head[:4] == b"fLaC":
            edges = [start, *data.search(rb"fLaC[\0\x80]\0\0\x22", start + 1), data.size]
            return [Link([range(*edge)], plain=True) for edge in itertools.pairwise(edges)]
        if head[:4] == b"OggS":
            return list(_ogg_links(data, start))
        if re.match(rb"\0*\xff[\xe0-\xff]", head):
            return [_frames_link(data, start + head.index(0xFF))]
        if head[4:8] in _ATOMS:
            return list(_mp4_links(data))
        if _promised_bytes(data) > data.size:
            raise truncated(path)
        return [Link([range(data.size)])]


def _after_id3(data: _Bytes, start: int) -> int:
    """Where the tag that begins here ends, or 0."""
    head = data.at(start, 10)
    if not re.match(rb"ID3[\2-\4]\0[\0\x10\x20\x40\x80\xc0][\0-\x7f]{4}", head):
        return 0
    size = sum(byte << 7 * i for i, byte in enumerate(reversed(head[6:])))
    return start + size + (20 if head[5] & 0x10 else 10)


def _frames_link(data: _Bytes, start: int) -> Link:
    """MP3 or AAC without the tags between joined files, whose pictures would be taken for frames."""
    xing = re.search(rb"(?s)(?:Xing|Info)\0\0\0[\3\7\x0b\x0f].{4}(.{4})", data.at(start, 56))
    if xing and data.size - start < _LEAST_STATED_SHARE * int.from_bytes(xing[1], "big"):
        raise truncated(data.path)
    pieces: list[range | bytes] = []
    for at in data.search(rb"ID3[\2-\4]\0", start):
        after = _after_id3(data, at)
        if after and at >= start and re.match(rb"\0*(\xff[\xe0-\xff]|ID3)", data.at(after, _SLACK_BYTES)):
            pieces.append(range(start, at))
            start = after
    return Link([*pieces, range(start if pieces else 0, data.size)])


def _ogg_links(data: _Bytes, start: int) -> Iterator[Link]:
    """A chain has a link wherever a stream begins after the pages of another."""
    end = start
    began = True
    for at in data.search(rb"OggS\0[\0-\7]", start):
        page = data.at(at, 27 + 255)
        if len(page) < 27:
            raise truncated(data.path)
        if at < end and not page[5] & 2:
            continue
        if page[5] & 2 and not began:
            yield Link([range(start, at)], plain=True)
            start = at
        end = at + 27 + page[26] + sum(page[27 : 27 + page[26]])
        began = bool(page[5] & 2)
    # A captured stream may lack the end-of-stream flag, so only a page that is cut counts.
    if end > data.size:
        raise truncated(data.path)
    yield Link([range(start, data.size)], plain=True)


def _chunked_links(data: _Bytes, start: int) -> Iterator[Link]:
    """WAV and AIFF, with the true length of the samples in their headers."""
    while (magic := data.at(start, 4)) in _CHUNKED:
        order: Literal["big", "little"] = "big" if magic in (b"FORM", b"RIFX") else "little"
        body = start + 20
        long_size_at = 0
        while (name := data.at(body - 8, 4)) not in (b"data", b"SSND"):
            if not _CHUNK_NAME.match(name) or body > 2**30 + start:  # the decoders may know better
                yield Link([range(start, data.size)], plain=True)
                return
            long_size_at = body + 8 if name == b"ds64" else long_size_at
            size = data.number(body - 4, 4, order)
            body += size + size % 2 + 8
        size = data.number(long_size_at, 8, order) if long_size_at else data.number(body - 4, 4, order)
        unstated = _is_placeholder(size)
        if size > data.size - start and not unstated:  # some writers count the header too
            raise truncated(data.path)
        following = _after_chunks(data, body + size, order, padded=not unstated)
        if following is not None:
            yield Link([range(start, following)], plain=True)
            start = following
            continue
        size = data.size - body
        header = bytearray(data.at(start, body - start))
        if long_size_at:
            struct.pack_into("<QQQ", header, long_size_at - 8 - start, data.size - start - 8, size, 0)
        elif data.size - start >= 2**32:
            raise InputError(
                f"{data.path} is too long: its kind of header cannot describe more than 4 GiB. "
                "Cut it into shorter files."
            )
        else:
            header[4:8] = (data.size - start - 8).to_bytes(4, order)
            header[-4:] = size.to_bytes(4, order)
        notice = "" if unstated else "its header states less sound than it holds. All of it was read."
        yield Link([bytes(header), range(body, data.size)], True, notice)
        return


def _after_chunks(data: _Bytes, end: int, order: Literal["big", "little"], padded: bool) -> int | None:
    """Where a joined file begins, or the file ends. None if the samples do not end at `end`."""
    if end > data.size:
        return data.size if padded else None
    for at in (end, end + 1):  # writers differ on the byte that makes a length even
        while (head := data.at(at, 12))[:4] not in _CHUNKED and _CHUNK_NAME.match(head):
            size = int.from_bytes(head[4:8], order)
            if at + 8 + size > data.size:
                break
            at += 8 + size + size % 2
        if head[:4] in _CHUNKED:
            return at
        if at > end + 1 or head.startswith(_TAGS):
            joined = data.search(rb"(?s)(RIFF|RF64|FORM).{4}(WAVE|AIF[FC])", at)
            return next(joined, data.size)
    blank = not (
        data.at(end, _SLACK_BYTES) + data.at(max(end, data.size - _SLACK_BYTES), _SLACK_BYTES)
    ).strip(b"\0")
    return data.size if padded and (blank or data.size - end < _SLACK_BYTES) else None


def _mp4_links(data: _Bytes) -> Iterator[Link]:
    start = at = 0
    while (name := data.at(at + 4, 4)) in _ATOMS:
        if name == b"ftyp" and at:
            yield Link([range(start, at)])
            start = at
        size = data.number(at + 8, 8) if data.number(at, 4) == 1 else data.number(at, 4)
        if size < 8:  # it runs to the end
            break
        at += size
    if at > data.size:
        raise truncated(data.path)
    yield Link([range(start, data.size)])


def _promised_bytes(data: _Bytes) -> int:
    """How long a Matroska, AVI, Wave64, CAF or Windows Media file says that it is, or 0."""
    head = data.at(0, 2**16)
    size = 0
    if head[:4] == b"\x1a\x45\xdf\xa3" and (segment := re.search(rb"\x18\x53\x80\x67[^\0]", head)):
        width = 9 - segment[0][4].bit_length()
        size = data.number(segment.end() - 1, width) - 2 ** (7 * width)
        size = 0 if size == 2 ** (7 * width) - 1 else segment.end() - 1 + width + size
    elif head[:4] == b"RIFF":
        size = data.number(4, 4, "little")
    elif head[:4] == b"riff":
        size = data.number(16, 8, "little")
    elif head[:4] == b"caff" and (at := head.find(b"data\0\0")) > 0:
        size = at + data.number(at + 4, 8)
    elif head[:4] == b"\x30\x26\xb2\x75" and (at := head.find(_ASF_PROPERTIES)) > 0:
        size = data.number(at + 40, 8, "little")
    return 0 if _is_placeholder(size) else size


def _is_placeholder(size: int) -> bool:
    """Programs that write to a pipe cannot go back, so they promise nothing, or about 2 or 4 GiB."""
    return size <= 8 or 0x7E000000 <= size <= 0x80001000 or 0xFFFF0000 <= size < 2**32 or size > 2**62
