import numpy as np
import pytest
import soundfile

from ddspmm_jax.core.signals import midi_to_hz
from ddspmm_jax.io.audio.recording import read_excerpt, read_recording

RATE_HZ = 22050
TIME_S = np.arange(4 * RATE_HZ) / RATE_HZ
NOISE = np.random.default_rng(0).normal(size=len(TIME_S))


def tone(f0_hz, harmonics=6):
    phase = 2 * np.pi * np.cumsum(f0_hz * np.ones(len(TIME_S))) / RATE_HZ
    return sum(0.1 * np.sin(k * phase) / k for k in range(1, harmonics + 1))


def notes(pitches, beat_s=0.25, decay_s=np.inf):
    beat, since_s = np.divmod(TIME_S, beat_s)
    return tone(midi_to_hz(np.take(pitches, beat.astype(int), mode="wrap"))) * np.exp(-since_s / decay_s)


def timecode(pictures_per_s):
    """SMPTE's biphase mark: a turn before each bit, and another in the middle of a 1."""
    half = (TIME_S * pictures_per_s * 160).astype(int)
    bits = [f"{picture:08b}".ljust(64, "0") + "0011111111111101" for picture in range(half[-1] // 160 + 1)]
    turns = np.ravel([(1, int(bit)) for bit in "".join(bits)])
    return 0.6 * (np.cumsum(turns) % 2)[half] - 0.3


MUSIC = notes([60, 64, 67, 65, 62, 71], decay_s=0.4)
SIGNALS = {
    "timecode at 25": (timecode(25), "timecode"),
    "timecode at 30 that starts late": (timecode(30) * (TIME_S > 0.7), "timecode"),
    "beeps": (5 * notes([88, 81, 81, 81], 0.47, 0.01), "a click"),
    "ticks": (np.tile(NOISE[:11025] * np.exp(-np.arange(11025) / 60), 8) / 4, "a click"),
    "hum": (tone(49.97, 1) + 0.002 * NOISE, "hum"),
    "buzz": (tone(60, 30), "hum"),
    "line-up tone": (tone(1000, 1), "steady tone"),
    "hiss": (0.02 * NOISE, "noise"),
}
PLAYERS = {
    "a drone": tone(146.8),
    "an even line": notes([48, 55]),
    "one plucked note": notes([43], 0.5, 0.12),
    "staccato": notes([72, 74, 76, 77, 79], 0.25, 0.02),
}


@pytest.mark.parametrize(("signal", "name"), SIGNALS.values(), ids=SIGNALS)
def test_a_channel_without_music_is_left_out_and_named(signal, name):
    found = read_recording(np.stack([signal, MUSIC]), rate_hz=RATE_HZ)
    np.testing.assert_allclose(found.mono, read_recording(MUSIC, rate_hz=RATE_HZ).mono, atol=1e-6)
    assert not found.samples[:, 0].any() and found.clip_level is None
    (notice,) = found.notices
    assert "channel 1 holds" in notice and name in notice


@pytest.mark.parametrize("player", PLAYERS.values(), ids=PLAYERS)
def test_a_player_with_a_channel_of_their_own_stays(player):
    assert not read_recording(np.stack([MUSIC, player]), rate_hz=RATE_HZ).notices


def test_faint_stereo_music_beside_timecode_also_in_a_short_excerpt(tmp_path):
    music = 0.02 * np.column_stack([MUSIC, PLAYERS["an even line"]])
    soundfile.write(tmp_path / "take.wav", np.column_stack([music, timecode(24)]), RATE_HZ, "FLOAT")
    found = read_excerpt(read_recording(tmp_path / "take.wav"), 1, 1.5)
    wanted = read_recording(music, rate_hz=RATE_HZ, start_s=1, end_s=1.5)
    np.testing.assert_allclose(found.mono, wanted.mono, atol=1e-8)
    (notice,) = found.notices
    assert "take.wav: channel 3 holds timecode" in notice


def test_the_only_sound_is_never_left_out():
    assert read_recording(np.stack([tone(60), 0 * MUSIC]), rate_hz=RATE_HZ).mono.std() > 0.05
