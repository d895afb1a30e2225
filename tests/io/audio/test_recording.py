import pickle
import subprocess
import sys

import av
import numpy as np
import pytest
import soundfile

from ddspmm_jax.core import spooling
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.dsp.resampling import resample
from ddspmm_jax.io.audio import recording as audio
from ddspmm_jax.io.audio.recording import read_excerpt, read_recording


def chirp(rate_hz=16000, length_s=1.0):
    """Matches itself at one lag only, so that any delay shows."""
    time_s = np.arange(round(rate_hz * length_s)) / rate_hz
    fade = np.sin(np.pi * time_s / length_s) ** 2
    return 0.5 * fade * np.sin(2 * np.pi * (200 * time_s + 600 * time_s**2 / length_s))


def error_db(got, expected):
    got = got[: len(expected)]
    return 10 * np.log10(np.sum((got - expected) ** 2) / np.sum(expected**2) + 1e-20)


def save(path, samples, rate_hz=16000, **options):
    soundfile.write(path, samples, rate_hz, **options)
    return path


@pytest.mark.parametrize(
    ("suffix", "subtype", "rate_hz", "limit_db"),
    [
        ("wav", "PCM_U8", 8000, -30),
        ("wav", "PCM_16", 22050, -70),
        ("wav", "PCM_24", 48000, -70),
        ("wav", "PCM_32", 96000, -70),
        ("wav", "DOUBLE", 192000, -70),
        ("rf64", "FLOAT", 48000, -70),
        ("aiff", "PCM_16", 44100, -70),
        ("flac", "PCM_24", 44100, -70),
        ("ogg", "VORBIS", 44100, -25),
        ("ogg", "OPUS", 48000, -20),
        ("mp3", "MPEG_LAYER_III", 44100, -25),
        ("mp3", "MPEG_LAYER_III", 16000, -25),
    ],
)
def test_formats_keep_level_and_timing(tmp_path, suffix, subtype, rate_hz, limit_db):
    stereo = np.column_stack([chirp(rate_hz)] * 2)
    path = save(tmp_path / f"Été, take 1.{suffix}", stereo, rate_hz, subtype=subtype)
    whole = read_recording(path)
    assert (whole.samples.shape, whole.rate_hz, whole.mono.dtype) == (stereo.shape, rate_hz, np.float32)
    assert len(whole.mono) == 16000
    assert error_db(whole.mono, chirp()) < limit_db
    assert bool(whole.notices) == (rate_hz == 8000)
    excerpt = read_recording(path, start_s=0.4, end_s=0.8)
    np.testing.assert_allclose(
        excerpt.samples, whole.samples[int(0.4 * rate_hz) : int(0.8 * rate_hz)], atol=1e-5
    )


@pytest.mark.parametrize("mode", ["CONSTANT", "VARIABLE"])
@pytest.mark.parametrize(("rate_hz", "channels"), [(44100, 2), (48000, 1), (22050, 1), (24000, 2)])
def test_mp3_without_its_tag_is_aligned_and_whole(tmp_path, capfd, mode, rate_hz, channels):
    # Noise first: a length guessed from the first frame's bit rate then falls short.
    samples = np.column_stack([chirp(rate_hz, 3)] * channels)
    samples[:2000] += 0.1 * np.random.default_rng(0).standard_normal((2000, 1))
    path = save(tmp_path / "a.mp3", samples, rate_hz, bitrate_mode=mode, compression_level=0.3)
    data = path.read_bytes()
    path.write_bytes(data[data.index(data[:2], 160) :])
    mono = read_recording(path).mono
    assert len(mono) >= 48000
    assert error_db(mono[3200:], chirp(16000, 3)[3200:]) < -20
    assert not capfd.readouterr().err


@pytest.mark.parametrize("size", [0, 0x7FFFF000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF])
def test_wav_from_a_pipe(tmp_path, size):
    path = save(tmp_path / "a.wav", chirp())
    data = bytearray(path.read_bytes())
    data[4:8], data[40:44] = min(size + 36, 2**32 - 1).to_bytes(4, "little"), size.to_bytes(4, "little")
    path.write_bytes(data)
    assert error_db(read_recording(path).mono, chirp()) < -70


def test_flac_from_a_pipe(tmp_path):
    path = save(tmp_path / "a.flac", chirp())
    data = bytearray(path.read_bytes())
    data[22:42] = bytes(20)  # the sample count and the checksum
    path.write_bytes(data)
    assert error_db(read_recording(path).mono, chirp()) < -70


@pytest.mark.parametrize("suffix", ["wav", "rf64", "aiff", "flac", "ogg", "mp3"])
@pytest.mark.parametrize("kept", [0.6, 0.97])
def test_truncated_file(tmp_path, suffix, kept):
    path = save(tmp_path / f"cut.{suffix}", chirp(length_s=4))
    data = path.read_bytes()
    path.write_bytes(data[: int(kept * len(data))])
    with pytest.raises(InputError, match=f"cut.{suffix} is truncated"):
        read_recording(path)


@pytest.mark.parametrize(
    ("gains", "notice"),
    [([1, -1], "out of phase"), ([1, 0], "no sound"), ([0, 1, 1, -1, 0, -1], "out of phase")],
)
def test_channels_keep_the_level(gains, notice):
    recording = read_recording(np.outer(chirp(), gains) + 0.2)
    assert error_db(recording.mono, chirp()) < -70
    assert notice in recording.notices[0]


def test_players_on_opposite_sides_both_stay():
    left, right = chirp(), chirp()[::-1]
    assert error_db(read_recording(np.stack([left, right])).mono, (left + right) / np.sqrt(2)) < -25


@pytest.mark.parametrize(
    ("dtype", "scale", "zero"), [("i2", 2**15, 0), ("i4", 2**31, 0), ("i8", 2**15, 0), ("u1", 128, 128)]
)
def test_integer_arrays(dtype, scale, zero):
    samples = np.round(chirp(32000) * scale + zero).astype(dtype)
    assert error_db(read_recording(samples, rate_hz=32000).mono, chirp()) < -30


def test_clipping_is_noticed_at_any_level():
    assert "clipped" in read_recording(0.5 * np.clip(4 * chirp(), -1, 1)).notices[0]
    assert read_recording(2 * chirp()).notices == ()


@pytest.mark.parametrize(
    ("samples", "options", "cause"),
    [
        (np.full(800, 0.1), {}, "silent"),
        (np.append(chirp(), np.nan), {}, "NaN or infinite samples, first at 1.000 s"),
        (np.zeros(0), {}, "no samples"),
        (chirp(), {"start_s": 2.0}, "lasts 1.00 s"),
        (chirp(), {"start_s": 0.5, "end_s": 0.2}, "no excerpt"),
        (chirp(), {"start_s": np.nan}, "no excerpt"),
    ],
)
def test_unusable_audio(tmp_path, samples, options, cause):
    with pytest.raises(InputError, match=f"bad.wav.*{cause}"):
        read_recording(save(tmp_path / "bad.wav", samples, subtype="FLOAT"), **options)


def test_not_audio(tmp_path):
    (tmp_path / "text.wav").write_text("These are words, and no sound.")
    (tmp_path / "empty.wav").touch()
    for name, cause in [
        ("text.wav", "not audio"),
        ("empty.wav", "empty"),
        ("no.wav", "exist"),
        ("", "folder"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_recording(tmp_path / name)
    with pytest.raises(InputError, match="shape"):
        read_recording(np.ones((2, 2, 100)))


def test_length_is_refused_from_the_header_but_an_excerpt_is_read(tmp_path):
    path = save(tmp_path / "long.wav", chirp(8000), 8000)
    size = 2 * 8000 * (audio.MAX_RECORDING_S + 60)
    with path.open("r+b") as file:
        file.seek(40)
        file.write(size.to_bytes(4, "little"))
        file.truncate(44 + size)
    with pytest.raises(InputError, match=r"too long: 121.0 minutes.*shorter files"):
        read_recording(path)
    assert error_db(read_recording(path, end_s=1).mono, chirp()) < -60


def encode(path, samples, codec, rate_hz=48000, video=False, tracks=1, **options):
    with av.open(str(path), "w", options=options) as file:
        picture = file.add_stream("mpeg4", rate=5, width=32, height=32) if video else None
        streams = [file.add_stream(codec, rate=rate_hz, layout="mono", bit_rate=96000) for _ in range(tracks)]
        for _ in range(10 * video):
            file.mux(picture.encode(av.VideoFrame.from_ndarray(np.zeros((32, 32, 3), np.uint8))))
        for number, stream in enumerate(streams):
            frame = av.AudioFrame.from_ndarray(np.float32([samples]) / 2**number, "flt", "mono")
            frame.sample_rate, frame.pts = rate_hz, 0
            file.mux(stream.encode(frame) + stream.encode())
    return path


@pytest.mark.parametrize(
    ("suffix", "codec", "video"),
    [
        ("m4a", "aac", False),
        ("m4a", "alac", False),
        ("aac", "aac", False),
        ("webm", "libopus", False),
        ("caf", "pcm_s24le", False),
        ("mp4", "aac", True),
        ("mov", "pcm_s16be", True),
        ("mkv", "flac", True),
    ],
)
def test_containers_keep_level_and_timing(tmp_path, suffix, codec, video):
    path = encode(tmp_path / f"take.{suffix}", chirp(48000), codec, video=video)
    whole = read_recording(path.rename(tmp_path / "misnamed: 100%d.wav"))
    assert 16000 <= len(whole.mono) < 16400 and not whole.notices
    assert error_db(whole.mono, chirp()) < -20
    excerpt = read_recording(tmp_path / whole.name, start_s=0.4, end_s=0.8)
    np.testing.assert_array_equal(excerpt.samples, whole.samples[19200:38400])


def test_tags_need_not_be_utf_8(tmp_path):
    path = encode(tmp_path / "take.m4a", chirp(48000), "aac")
    content = path.read_bytes()
    assert b"Lavf" in content
    path.write_bytes(content.replace(b"Lavf", "Fäß!".encode("latin-1")))
    assert error_db(read_recording(path).mono, chirp()) < -20


def test_sound_tracks_of_a_video(tmp_path):
    both = read_recording(encode(tmp_path / "two.mkv", chirp(48000), "flac", video=True, tracks=2))
    assert error_db(both.mono, chirp()) < -60
    assert "2 sound tracks. Number 1" in read_excerpt(both, 0.2, 0.5).notices[0]
    with pytest.raises(InputError, match="no sound track"):
        read_recording(encode(tmp_path / "none.mp4", [], "aac", video=True, tracks=0))


def test_a_playlist_is_not_followed(tmp_path):
    save(tmp_path / "other.wav", chirp())
    (tmp_path / "list.wav").write_text("ffconcat version 1.0\nfile other.wav\n")
    with pytest.raises(InputError, match="not audio"):
        read_recording(tmp_path / "list.wav")


@pytest.mark.parametrize("suffix", ["wav", "rf64", "aiff", "flac", "ogg", "mp3", "aac", "m4a"])
@pytest.mark.parametrize("second_rate_hz", [48000, 32000])
def test_joined_files_are_read_to_the_end(tmp_path, suffix, second_rate_hz):
    # The picture holds what look like frames of another rate.
    tag = b"ID3\3\0\0\0\0\x10\0" + 8 * b"\xff\xf3\x18\xc4".ljust(256, b"\0") if suffix == "mp3" else b""
    path, joined = tmp_path / f"a.{suffix}", b""
    for rate_hz in (48000, second_rate_hz):
        if suffix in ("aac", "m4a"):
            encode(path, chirp(rate_hz), "aac", rate_hz)
        else:
            save(path, chirp(rate_hz), rate_hz)
        joined += tag + path.read_bytes()
    path.write_bytes(joined)
    recording = read_recording(path)
    lag = np.correlate(recording.mono[16000:], chirp()[:15000]).argmax()
    assert lag < (1600 if suffix in ("mp3", "aac", "m4a") else 1)
    assert error_db(recording.mono, chirp()) < -20
    assert error_db(recording.mono[16000 + lag :], chirp()) < -12
    assert ["change on the way" in notice for notice in recording.notices] == [True] * (
        second_rate_hz < 48000
    )


@pytest.mark.parametrize(("suffix", "sizes"), [("rf64", slice(20, 44)), ("aiff", slice(42, 46))])
def test_other_headers_from_a_pipe(tmp_path, suffix, sizes):
    data = bytearray(save(path := tmp_path / f"a.{suffix}", chirp()).read_bytes())
    data[sizes] = bytes(sizes.stop - sizes.start)
    path.write_bytes(data)
    recording = read_recording(path)
    assert error_db(recording.mono, chirp()) < -70 and not recording.notices


def test_a_piped_wav_goes_on_past_its_promise(tmp_path):
    data = bytearray(
        save(
            path := tmp_path / "a.wav", np.c_[chirp(96000), chirp(96000)], 96000, subtype="PCM_24"
        ).read_bytes()
    )
    data[4:8], data[40:44] = (0x7FFFF024).to_bytes(4, "little"), (0x7FFFF000).to_bytes(4, "little")
    with path.open("wb") as file:  # sparse, and silent until the last second of 80 minutes
        file.write(data[:44])
        file.seek(44 + 4799 * 96000 * 6)
        file.write(data[44:])
    assert error_db(read_recording(path, start_s=4799).mono, chirp()) < -70


@pytest.mark.parametrize(
    ("stated", "after", "notices"),
    [
        (8000, b"", 1),  # a recorder that stopped before it could update the header
        (32000, b"LIST\0\x20\0\0" + b"x" * 8192, 0),
        (32000, b"ID3" + b"x" * 8192, 0),
        (32000, bytes(8192), 0),
    ],
    ids=["sound", "chunk", "tag", "padding"],
)
def test_what_follows_the_stated_samples(tmp_path, stated, after, notices):
    data = bytearray(save(path := tmp_path / "a.wav", chirp()).read_bytes())
    data[40:44] = stated.to_bytes(4, "little")
    path.write_bytes(data + after)
    recording = read_recording(path)
    assert (len(recording.mono), len(recording.notices)) == (16000, notices)


@pytest.mark.parametrize(
    ("suffix", "codec"), [("m4a", "aac"), ("webm", "libopus"), ("caf", "pcm_s16le"), ("wma", "wmav2")]
)
def test_truncated_container(tmp_path, suffix, codec):
    data = encode(path := tmp_path / f"cut.{suffix}", chirp(48000), codec).read_bytes()
    path.write_bytes(data[: len(data) * 2 // 3])
    with pytest.raises(InputError, match="is truncated"):
        read_recording(path)


def test_damage_is_named_and_later_sound_keeps_its_time(tmp_path):
    data = bytearray(encode(path := tmp_path / "a.m4a", chirp(48000, 2), "aac").read_bytes())
    data[len(data) // 3 : len(data) // 3 + 1500] = bytes(1500)
    path.write_bytes(data)
    recording = read_recording(path)
    assert "damaged, first at 0." in recording.notices[0]
    assert error_db(recording.mono[20000:], chirp(16000, 2)[20000:]) < -20


def test_a_long_recording_lies_on_disk_and_serves_as_an_array(tmp_path, monkeypatch):
    path = save(tmp_path / "a.wav", np.c_[chirp(44100, 4), chirp(44100, 4)[::-1]], 44100)
    held = read_recording(path)
    monkeypatch.setattr(spooling, "MAX_HELD_BYTES", 1000)
    spooled = read_recording(path)
    assert isinstance(spooled.samples, np.memmap) and type(spooled.samples * 2) is np.ndarray
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(spooled)).samples[::3], held.samples[::3])
    np.testing.assert_array_equal(read_excerpt(spooled, 1, 2).mono, read_excerpt(held, 1, 2).mono)
    assert error_db(spooled.mono, resample(held.samples.sum(1), 44100, 16000) / 2**0.5) < -35


def test_an_excerpt_has_only_its_own_notices():
    whole = read_recording(np.append(np.clip(4 * chirp(), -1, 1), chirp()))
    assert whole.notices == read_excerpt(whole, 0, 1).notices != read_excerpt(whole, 1, 2).notices == ()


def test_resample_keeps_channels_apart():
    result = resample(np.column_stack([chirp(), -chirp()]), 16000, 44100)
    assert error_db(result, np.column_stack([chirp(44100), -chirp(44100)])) < -70


def test_readers_import_nothing_slow():
    code = "import sys, ddspmm_jax.io.datasets.pieces, ddspmm_jax.io.scores.reading; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"av", "jax", "librosa", "music21", "torch", "scipy.signal"} & set(loaded.split())
