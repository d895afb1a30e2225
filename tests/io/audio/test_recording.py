import subprocess
import sys

import numpy as np
import pytest
import soundfile

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.dsp.resampling import resample
from ddspmm_jax.io.audio import recording as audio
from ddspmm_jax.io.audio.recording import read_recording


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


def test_resample_keeps_channels_apart():
    result = resample(np.column_stack([chirp(), -chirp()]), 16000, 44100)
    assert error_db(result, np.column_stack([chirp(44100), -chirp(44100)])) < -70


def test_readers_import_nothing_slow():
    code = "import sys, ddspmm_jax.io.datasets.pieces, ddspmm_jax.io.scores.reading; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"jax", "librosa", "music21", "torch", "scipy.signal"} & set(loaded.split())
