import sys
from unittest import mock

import numpy as np
import pytest

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import FRAME_S, HOP_SAMPLES
from ddspmm_jax.core.signals import midi_to_hz
from ddspmm_jax.dsp import tracking
from ddspmm_jax.dsp.pitch import notes_from_f0, refine_f0
from ddspmm_jax.dsp.tracking import track_f0
from ddspmm_jax.io.audio.recording import read_recording
from ddspmm_jax.io.datasets.labels import f0_on_frames
from ddspmm_jax.io.datasets.pieces import read_pieces

TIME_S = np.arange(32000) / 16000


def tone(f0_hz, lowest=1):
    phase = 2 * np.pi * np.cumsum(f0_hz) / 16000
    partials = sum(np.sin(k * phase + k * k) / k * (k * f0_hz < 7800) for k in range(lowest, 20))
    return 0.1 * partials * (f0_hz > 0) + 1e-4 * np.random.default_rng(0).standard_normal(len(phase))


def cents(a_hz, b_hz):
    return np.abs(1200 * np.log2(a_hz / b_hz))


@pytest.mark.parametrize("true_hz", [30, 55, 146, 440, 1300, 2500])
@pytest.mark.parametrize("guess_cents", [-75, 3, 60])
@pytest.mark.parametrize("lowest", [1, 2])
def test_refine_finds_a_steady_tone(true_hz, guess_cents, lowest):
    guess_hz = np.full(63, true_hz * 2 ** (guess_cents / 1200))
    found_hz = refine_f0(tone(np.full(32000, true_hz), lowest), guess_hz)
    assert cents(found_hz, true_hz)[4:-4].max() < 0.5


def test_refine_follows_vibrato():
    true_hz = 440 * 2 ** (30 * np.sin(2 * np.pi * 5.5 * TIME_S) / 1200)
    found_hz = refine_f0(tone(true_hz), np.full(63, 440))
    assert cents(found_hz, true_hz[::HOP_SAMPLES])[2:-2].mean() < 1


def test_refine_leaves_rests_and_silence():
    assert list(refine_f0(np.zeros(1024), np.array([0, 440, 220]))) == [0, 440, 220]


def test_refine_agrees_with_bach10(bach10):
    for stem in read_pieces(bach10(7))[0].stems:
        written = stem.part.pitch_at(np.arange(len(stem.f0_hz)) * FRAME_S)
        both = (written > 0) & (stem.f0_hz > 0)
        assert (
            np.median(cents(refine_f0(stem.audio, both * midi_to_hz(written))[both], stem.f0_hz[both])) < 2.5
        )


@pytest.mark.parametrize("tracker", ["swiftf0", "pyin"])
def test_tracking_across_chunks(monkeypatch, tracker):
    monkeypatch.setattr(tracking, "_CHUNK_FRAMES", 40)
    true_hz = np.select([TIME_S < 0.8, TIME_S < 1.2], [443.0, 0.0], 1510.0)
    found_hz = track_f0(tone(true_hz), tracker, low_hz=400, high_hz=1800)
    assert len(found_hz) == 63
    assert cents(found_hz[2:23], 443).max() < 0.5
    assert not found_hz[27:36].any()
    assert cents(found_hz[40:61], 1510).max() < 0.5


@pytest.mark.parametrize(
    ("true_hz", "low_hz", "high_hz"), [(33, 29, 440), (147, 116, 1500), (3100, 175, 3500), (2600, 2400, 3000)]
)
@pytest.mark.parametrize("gain", [1, 1e-3])
def test_the_default_tracker_hears_beyond_swiftf0s_range_and_at_any_level(true_hz, low_hz, high_hz, gain):
    found_hz = track_f0(gain * tone(np.full(32000, true_hz)), low_hz=low_hz, high_hz=high_hz)
    assert cents(found_hz[4:-4], true_hz).max() < 2


def test_noise_is_unvoiced():
    assert not track_f0(np.random.default_rng(0).normal(size=32000), low_hz=100, high_hz=1500).any()


@pytest.mark.parametrize(
    ("name", "pitch"),
    [("flute/flute_Fs5_15_mezzo-piano_normal", 78), ("oboe/oboe_Cs5_15_fortissimo_normal", 73)],
)
def test_notes_whose_octave_swiftf0_alone_mistakes(shared, name, pitch):
    audio = read_recording(shared / "philharmonia" / f"{name}.mp3").mono
    found_hz = track_f0(audio, low_hz=200, high_hz=2600)
    assert (found_hz > 0).sum() > 25 and np.mean(cents(found_hz[found_hz > 0], midi_to_hz(pitch)) < 60) > 0.9


def test_crepe_without_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(InputError, match=r"pip install .*\[crepe\]"):
        track_f0(np.ones(512), "crepe", low_hz=100, high_hz=400)


def test_crepe_is_not_dithered_and_pyin_takes_over_above_its_range(monkeypatch, caplog):
    def predict(audio, *_, decoder, **options):
        """Hears 440 Hz throughout, which is bin 227.7, and less clearly the octave above."""
        salience = np.zeros((1, 360, 63))
        salience[:, :100], salience[:, 227], salience[:, 228], salience[:, 288] = -np.inf, 0.3, 0.7, 0.5
        _, f0_hz = decoder(salience)
        return [[mock.Mock(cpu=lambda x=x: mock.Mock(numpy=lambda: x))] for x in (f0_hz[0], np.ones(63))]

    monkeypatch.setitem(sys.modules, "torch", mock.MagicMock(arange=np.arange))
    monkeypatch.setitem(sys.modules, "torchcrepe", mock.Mock(predict=predict, MAX_FMAX=2006.0))
    monkeypatch.setattr(tracking, "_pyin", lambda *_: np.repeat([880.0, 2640.0], [32, 31]))
    found_hz = track_f0(tone(np.where(TIME_S < 1, 440.0, 2637.0)), "crepe", low_hz=196, high_hz=3500)
    assert cents(found_hz[2:29], 440).max() < 0.5 and (found_hz[35:61] == 2640).all()
    assert "pYIN tracked 1.0 s" in caplog.text


@pytest.mark.parametrize("tuning_cents", [-40, 0, 35])
def test_vibrato_splits_no_note(tuning_cents):
    written = np.repeat([69, 70, 0, 70, 82], [40, 30, 5, 30, 4])
    vibrato = 0.5 * np.sin(2 * np.pi * 5.5 * FRAME_S * np.arange(len(written)))
    part = notes_from_f0((written > 0) * midi_to_hz(written + vibrato + tuning_cents / 100), "violin")
    assert list(part.pitch) == [69, 70, 70, 82]
    np.testing.assert_allclose(part.onset_s / FRAME_S, [0, 39.5, 74.5, 104.5], atol=1.01)
    assert not len(notes_from_f0(np.zeros(9), "violin").pitch)


def test_labels_onto_frames():
    time_s = np.array([0.016, 0.048, 0.07, 0.1, 0.13])
    found_hz = f0_on_frames(time_s, np.array([100.0, 102, 0, 300, 0]), 8)
    np.testing.assert_allclose(found_hz, [100, np.sqrt(100 * 102), 0, 300, 0, 0, 0, 0])
    leap_hz = f0_on_frames(np.array([0.0, 0.03, 0.04]), np.array([100.0, 100, 400]), 2)
    np.testing.assert_allclose(leap_hz, [100, 100])
