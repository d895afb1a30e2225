"""Any audio file as blocks of samples: libsndfile reads WAV, AIFF, FLAC and Ogg, and FFmpeg all else."""

import contextlib
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import soundfile
import soxr

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.io.audio.containers import Link, Patched, find_links, truncated

BLOCK_SAMPLES = 2**16
_UNKNOWN_LENGTH = 2**62  # libsndfile's count for a FLAC written to a pipe is above this
# Not playlists, which would open other files or addresses.
_CONTAINERS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dsf,dts,eac3,flac,flv,loas,matroska,mov,mp3,mpc,mpc8,mpeg,mpegts,"
    "mxf,nistsphere,ogg,rm,tta,voc,w64,wav,wv"
)
_GUESSED_DURATION = ("aac", "ac3", "amr", "asf", "dts", "eac3", "loas", "mp3", "mpeg", "mpegts")
# What the usual encoders put before the first sample, for streams that do not state it.
_DELAY_SAMPLES = {("mp3", "mp3float"): 1105, ("aac", "aac"): 1024}
_MP3_HEADER_FRAME = re.compile(rb"(?s).{6}\0{7,32}(Xing|Info)")
_MIN_GAP_S = 0.1  # a shorter gap is a timestamp's jitter
_MAX_GAP_S = 30.0  # a longer one is a clock that was set


class Block(NamedTuple):
    """Consecutive decoded samples."""

    rate_hz: int
    samples: np.ndarray  # float32 [samples, channels]


class AudioFile:
    """A file's sound, at the rate and with the channels that it begins with."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._links = find_links(path)
        self._notices = dict.fromkeys(link.notice for link in self._links if link.notice)
        self._reached_s = 0.0
        with contextlib.closing(self._link_blocks(self._links[0])) as blocks:
            first = next(itertools.chain(blocks, *map(self._link_blocks, self._links[1:])), None)
        if first is None:
            raise InputError(f"{path} holds no samples. Export it again.")
        self.rate_hz = first.rate_hz
        self.channels = first.samples.shape[1]

    @property
    def notices(self) -> list[str]:
        """Complete once the blocks have been read."""
        return list(self._notices)

    def duration_s(self, trusted_below_s: float) -> float:
        """Without decoding, and so roughly; 0 if unknown. A header that states more is checked."""
        total_s = 0.0
        for link in self._links:
            with self._opened(link) as file:
                if isinstance(file, soundfile.SoundFile):
                    total_s += file.frames / file.samplerate if file.frames < _UNKNOWN_LENGTH else 0.0
                elif (file.duration or 0) / 1e6 >= trusted_below_s:
                    stream = self._sound_track(file)
                    total_s += sum(packet.duration or 0 for packet in file.demux(stream)) * stream.time_base
                else:
                    total_s += (file.duration or 0) / 1e6
        return float(total_s)

    def blocks(self, first: int = 0) -> Iterator[np.ndarray]:
        """float32 [samples, channels], from sample `first` on."""
        self._reached_s = 0.0
        for link in self._links:
            with self._opened(link) as file:
                if len(self._links) == 1 and isinstance(file, soundfile.SoundFile):
                    first -= self._seek(file, first)  # seeking in a lossy stream is not exact
                for rate_hz, run in itertools.groupby(self._file_blocks(file), lambda block: block.rate_hz):
                    for samples in resampled_blocks(map(self._fitted, run), rate_hz, self.rate_hz):
                        if first < len(samples):
                            yield samples[first:]
                        first = max(0, first - len(samples))

    def _seek(self, file: soundfile.SoundFile, first: int) -> int:
        if not first or file.frames >= _UNKNOWN_LENGTH or file.subtype[:3] not in ("PCM", "FLO", "DOU"):
            return 0
        file.sought = file.seek(min(first, file.frames - 1))
        return int(file.sought)

    def _fitted(self, block: Block) -> np.ndarray:
        samples = block.samples
        if (block.rate_hz, samples.shape[1]) != (self.rate_hz, self.channels):
            self._notices["its sample rate or channels change on the way. The first ones were kept."] = None
        if samples.shape[1] != self.channels:
            return samples.mean(axis=1, keepdims=True).repeat(self.channels, axis=1)
        return samples

    @contextlib.contextmanager
    def _opened(self, link: Link) -> Iterator[Any]:
        """A SoundFile, or a container of FFmpeg's."""
        with contextlib.ExitStack() as stack:
            # A callback into Python would swallow Ctrl-C, so only a mended file is read through one.
            whole = link.pieces == [range(self._path.stat().st_size)]
            patched = None if whole else stack.enter_context(Patched(self._path, link))
            file = _open_plain(patched or self._path) if link.plain else None
            file = file or _open_container(patched or self._path) or _open_plain(patched or self._path)
            if file is None:
                raise InputError(
                    f"{self._path} is damaged, or is not audio in a format that can be read. "
                    "Export it again, as WAV, FLAC, MP3 or M4A."
                )
            try:
                yield stack.enter_context(file)
            except soundfile.SoundFileError as error:
                raise truncated(self._path) from error

    def _link_blocks(self, link: Link) -> Any:
        with self._opened(link) as file:
            yield from self._file_blocks(file)

    def _file_blocks(self, file: Any) -> Iterator[Block]:
        plain = isinstance(file, soundfile.SoundFile)
        for block in self._plain_blocks(file) if plain else self._container_blocks(file):
            self._reached_s += len(block.samples) / block.rate_hz
            yield block

    def _plain_blocks(self, file: soundfile.SoundFile) -> Iterator[Block]:
        reached = file.sought
        while len(samples := file.read(BLOCK_SAMPLES, dtype="float32", always_2d=True)):
            reached += len(samples)
            yield Block(file.samplerate, samples)
        if reached < file.frames < _UNKNOWN_LENGTH:
            raise truncated(self._path)

    def _sound_track(self, container: Any) -> Any:
        tracks = [stream for stream in container.streams.audio if stream.codec_context is not None]
        if not tracks:
            raise InputError(f"{self._path} has no sound track that can be read. Export its sound as WAV.")
        track = max(tracks, key=lambda stream: bool(stream.disposition & stream.disposition.default))
        if len(tracks) > 1:
            self._notices[
                f"it has {len(tracks)} sound tracks. Number {tracks.index(track) + 1} was read."
            ] = None
        return track

    def _container_blocks(self, container: Any) -> Iterator[Block]:
        import av

        stream = self._sound_track(container)
        skip = (
            0
            if stream.start_time
            else _DELAY_SAMPLES.get((container.format.name, stream.codec_context.name), 0)
        )
        try:
            frames = self._frames(container, stream)
            for (rate_hz, channels, *_), run in itertools.groupby(frames, _shape):
                to_float: Any = av.AudioResampler("flt", frame_size=BLOCK_SAMPLES)
                for frame in itertools.chain(run, [None]):
                    for done in to_float.resample(frame):
                        samples = np.frombuffer(done.planes[0], np.float32, done.samples * channels)
                        if skip < done.samples:
                            yield Block(rate_hz, samples.reshape(-1, channels)[skip:])
                        skip = max(0, skip - done.samples)
        except av.FFmpegError as error:
            raise truncated(self._path) from error

    def _frames(self, container: Any, stream: Any) -> Iterator[Any]:
        """Decoded frames, with silence where some are lost, so that later notes keep their times."""
        import av

        began_s = self._reached_s
        due_s = None
        passed_s = 0.0
        failed = False
        gaps = []
        is_mp3 = stream.codec_context.name == "mp3float"
        for packet in container.demux(stream):
            # That of a joined file holds no sound.
            if is_mp3 and packet.size and _MP3_HEADER_FRAME.match(memoryview(packet)):
                continue
            try:
                frames = packet.decode()
            except av.FFmpegError:
                frames = []
                failed = True
            for frame in frames:
                if is_mp3:  # its decoder gives each frame the rate of the one before
                    frame.sample_rate = stream.codec_context.sample_rate
                gap_s = 0.0 if due_s is None or frame.time is None else frame.time - due_s
                if (0.001 if failed else _MIN_GAP_S) < gap_s < _MAX_GAP_S:
                    gaps.append((began_s + passed_s, gap_s))
                    passed_s += gap_s
                    yield _silence(frame, gap_s)
                length_s = frame.samples / frame.sample_rate
                due_s = None if frame.time is None else frame.time + length_s
                passed_s += length_s
                failed = False
                frame.pts = None
                yield frame
        if failed and not passed_s:
            raise truncated(self._path)
        self._note_losses(container, stream, gaps, passed_s)

    def _note_losses(
        self, container: Any, stream: Any, gaps: list[tuple[float, float]], passed_s: float
    ) -> None:
        if gaps:
            lost_s = sum(gap_s for _, gap_s in gaps)
            lost = f"it is damaged, first at {gaps[0][0]:.1f} s. At least {lost_s:.2f} s of sound are lost."
            self._notices[lost] = None
        stated_s = float((stream.duration or 0) * stream.time_base)
        if container.format.name not in _GUESSED_DURATION and 1.0 + passed_s < stated_s < 1e6:
            self._notices[f"it states {stated_s:.1f} s, but only {passed_s:.1f} s can be read."] = None


def resampled_blocks(blocks: Iterable[np.ndarray], from_hz: int, to_hz: int) -> Iterator[np.ndarray]:
    """What `resample` makes of the joined blocks, a piece at a time."""
    if from_hz == to_hz:
        yield from blocks
        return
    stream = None
    for block in blocks:
        stream = stream or soxr.ResampleStream(from_hz, to_hz, block[0].size, quality="HQ")
        yield stream.resample_chunk(np.ascontiguousarray(block))
    if stream:
        yield stream.resample_chunk(np.ascontiguousarray(block[:0]), last=True)


class _Stream(soundfile.SoundFile):
    """soundfile seeks after every read if it can, which fails on a FLAC of unknown length."""

    sought = 0

    def seekable(self) -> bool:
        return False


def _open_plain(source: Path | Patched) -> soundfile.SoundFile | None:
    if isinstance(source, Patched):
        source.seek(0)
    try:
        file = _Stream(source)
    except (soundfile.SoundFileError, TypeError):  # TypeError: headerless .raw
        return None
    if file.subtype.startswith("MPEG"):  # libsndfile only guesses its length
        file.close()
        return None
    return file


def _open_container(source: Path | Patched) -> Any:
    import av

    if isinstance(source, Patched):
        source.seek(0)
    # Before version 19, PyAV refuses a file whose tags are not UTF-8 unless told otherwise.
    tags: dict[str, Any] = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
    try:
        return av.open(
            source if isinstance(source, Patched) else f"file:{source}",
            container_options={"format_whitelist": _CONTAINERS, "protocol_whitelist": "file"},
            **tags,
        )
    except av.FFmpegError:
        return None


def _shape(frame: Any) -> tuple[int, int, str, str]:
    return frame.sample_rate, frame.layout.nb_channels, frame.layout.name, frame.format.name


def _silence(like: Any, length_s: float) -> Any:
    frame = type(like)(like.format, like.layout, round(length_s * like.sample_rate))
    frame.sample_rate = like.sample_rate
    frame.time_base = like.time_base
    for plane in frame.planes:
        plane.update((b"\x80" if like.format.name.startswith("u8") else b"\0") * plane.buffer_size)
    return frame
