import dataclasses
import shutil

import numpy as np
import pytest
import scipy.signal
import soundfile

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.score import Part, Score
from ddspmm_jax.core.signals import Recording, SynthParams, midi_to_hz
from ddspmm_jax.editing.edit_list import Edit, apply_edits
from ddspmm_jax.editing.edits import stretch
from ddspmm_jax.editing.remix import Remixer, remix
from ddspmm_jax.estimates.estimate import Estimate, voice_fields
from ddspmm_jax.io.results.estimate import load_estimate
from ddspmm_jax.io.results.parameters import write_parameters

RATE_HZ, START_S = 44100, 60.0
PITCH = np.array([[76, 79, 74], [61, 61, 63]])  # a second each
PARTIALS = (1, 2, 3, 16)


def played(voices=(0, 0), vibrato_cents=0, **changes):
    """Two parts, each nearer to one channel, as an excerpt that begins at START_S."""

    def pitch_hz(time_s):
        swing = vibrato_cents / 100 * np.sin(11 * np.pi * time_s) * [[1], [0]]
        return midi_to_hz(PITCH[:, time_s.astype(int)] + swing)

    def tones(rate_hz):
        f0_hz = pitch_hz(np.arange(3 * rate_hz) / rate_hz)
        phase = 2 * np.pi * np.cumsum(f0_hz, axis=1) / rate_hz
        return np.float32(sum(0.1 / h * np.sin(h * phase) * (h * f0_hz < rate_hz / 2) for h in PARTIALS))

    f0_hz = np.float32(pitch_hz(np.arange(94) * 0.032))
    params = SynthParams(f0_hz, np.full_like(f0_hz, -22), np.zeros((2, 94, 2), np.float32))
    parts = [
        Part("", "violin", np.arange(3.0), np.arange(1.0, 4), *x) for x in zip(PITCH, voices, strict=True)
    ]
    score, audio = Score(tuple(parts)), tones(16000)
    stereo = np.float32(np.rint(tones(RATE_HZ).T @ [[1, 0.5], [0.5, 1]] * 2**15) / 2**15)
    return Estimate(
        **voice_fields(score, params),
        audio=np.add.reduceat(audio, [own[0] for own in score.players]),
        recording=Recording("duet.wav", stereo, RATE_HZ, audio.sum(axis=0)),
        envelope_db=np.zeros((2, 4), np.float32),
        start_s=START_S,
        **changes,
    )


@pytest.fixture(scope="module")
def estimate():
    return played()


@pytest.fixture(scope="module")
def saved(estimate, tmp_path_factory):
    estimate.save(folder := tmp_path_factory.mktemp("remix") / "result")
    return folder


@pytest.fixture
def folder(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "result")


def level(samples, part, note, cents=0, partial=2, within_s=(0.2, 0.8)):
    """A partial's amplitude in the part's own channel, as a share of that with which it was played."""
    at = np.arange(*(round((note + time_s) * RATE_HZ) for time_s in within_s))
    wave = np.exp(-2j * np.pi * partial * midi_to_hz(PITCH[part, note] + cents / 100) * at / RATE_HZ)
    return abs(np.average(samples[at, part] * wave, weights=np.hanning(len(at)))) * 20 * partial


def test_without_edits_it_is_the_recording(estimate, saved):
    np.testing.assert_array_equal(remix(estimate).samples, estimate.recording.samples, strict=True)
    np.testing.assert_array_equal(remix(saved, Edit(0)).samples, estimate.recording.samples, strict=True)


@pytest.mark.parametrize("cents", [40, -300])
def test_a_span_of_one_player_moves_and_nothing_else(estimate, cents):
    result = remix(estimate, Edit(0, cents=cents, start_s=START_S + 0.9, end_s=START_S + 2))
    assert [level(result.samples, 0, 1, cents, h) for h in (1, 2, 3)] == pytest.approx([1] * 3, abs=0.06)
    assert level(result.samples, 0, 1) < 0.03 and level(result.samples, 1, 1) == pytest.approx(1, abs=0.02)
    changed = np.flatnonzero(np.any(result.samples != estimate.recording.samples, axis=1)) / RATE_HZ
    assert 0.9 <= changed[0] < changed[-1] < 2 and not result.notices
    np.testing.assert_array_equal(result.stems["2_violin"], remix(estimate).stems["2_violin"])
    np.testing.assert_allclose(sum(result.stems.values()), result.samples, atol=1e-6)


def test_one_voice_of_a_double_stop_moves_with_its_partials_above_8_khz():
    samples = remix(played(voices=(0, 1)), Edit(0, voice=0, note=1, cents=25, gain_db=-6)).samples
    assert [level(samples, 0, 1, 25, h) for h in PARTIALS] == pytest.approx([0.5] * 4, abs=0.1)
    others = [level(samples, *place) for place in [(0, 0), (0, 2), (1, 0), (1, 1), (1, 2)]]
    assert others == pytest.approx([1] * 5, abs=0.02)


def test_a_notes_echo_moves_with_it_and_the_next_note_stays():
    dry = played(voices=(0, 1), room={"reverb_db": -3.0, "decay_s": 2.0})
    late = np.pad(dry.recording.samples, ((round(0.4 * RATE_HZ), 0), (0, 0)))[: 3 * RATE_HZ]
    recording = dataclasses.replace(dry.recording, samples=dry.recording.samples + 0.3 * late)
    samples = remix(dataclasses.replace(dry, recording=recording), Edit(0, note=0, cents=50)).samples
    assert level(samples, 0, 0, 50, within_s=(1.1, 1.35)) == pytest.approx(0.3, abs=0.04)
    assert level(samples, 0, 1, within_s=(0.1, 0.35)) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("factor", [0, 2])
def test_vibrato_is_scaled_in_the_recording(factor):
    samples = remix(played(vibrato_cents=20), Edit(0, note=1, vibrato=factor)).samples[:, 0]
    band = scipy.signal.butter(4, [720, 820], "bandpass", fs=RATE_HZ, output="sos")
    analytic = scipy.signal.hilbert(scipy.signal.sosfiltfilt(band, samples))
    at = np.arange(round(1.2 * RATE_HZ), round((1.2 + 3 / 5.5) * RATE_HZ))
    cents = 1200 * np.log2(np.angle(analytic[at + 1] / analytic[at]))
    swing = 2 * np.mean((cents - cents.mean()) * np.sin(11 * np.pi * at / RATE_HZ))
    assert swing == pytest.approx(20 * factor, abs=2.5)


def test_gain_and_mute_scale_the_stems(estimate):
    stems, result = remix(estimate).stems, remix(estimate, [Edit(0, mute=True), Edit(1, gain_db=6)])
    assert not result.stems["1_violin"].any()
    np.testing.assert_allclose(result.samples, stems["2_violin"] * 10**0.3, atol=1e-6)


def test_a_part_equals_that_part_of_the_whole_and_reads_no_more(saved, tmp_path, monkeypatch):
    remixer, edits = Remixer(saved), [Edit(0, semitones=1), Edit(1, note=1, cents=-20, gain_db=3)]
    remixer.write(edits, tmp_path, stems=True)
    whole, rate_hz = soundfile.read(tmp_path / "remix.wav")
    np.testing.assert_allclose(sum(soundfile.read(p)[0] for p in tmp_path.glob("stems/*")), whole, atol=1e-6)
    read, lengths = soundfile.read, []
    monkeypatch.setattr(
        soundfile, "read", lambda *a, **k: lengths.append(k["stop"] - k["start"]) or read(*a, **k)
    )
    part = remixer.mix(edits, START_S + 1.7, START_S + 2.1).samples
    np.testing.assert_allclose(part, whole[round(1.7 * RATE_HZ) : round(2.1 * RATE_HZ)], atol=1e-5)
    assert rate_hz == RATE_HZ and sum(lengths) < 2 * 1.5 * RATE_HZ


def test_the_rest_stays_in_the_sum(estimate, folder):
    rest = np.random.default_rng(0).normal(0, 0.01, estimate.recording.samples.shape)
    soundfile.write(folder / "stems/rest.wav", rest, RATE_HZ, "FLOAT")
    np.testing.assert_allclose(
        remix(folder, [Edit(0, mute=True), Edit(1, mute=True)]).samples, rest, atol=1e-6
    )


def test_an_edit_made_in_a_csv_file_is_made_in_the_recording(estimate, folder):
    write_parameters(apply_edits(estimate, Edit(0, note=1, cents=40)), 0, folder / "1_violin.csv")
    rounded = estimate.params._replace(f0_hz=estimate.params.f0_hz.round(2))
    write_parameters(dataclasses.replace(estimate, params=rounded), 1, folder / "2_violin.csv")
    np.testing.assert_allclose(
        remix(folder).samples, remix(estimate, Edit(0, note=1, cents=40)).samples, atol=1e-5
    )


@pytest.mark.parametrize("cause", ["timbre", "no copy", "stretch"])
def test_what_cannot_be_made_in_the_recording_is_synthesized_with_a_notice(estimate, folder, tmp_path, cause):
    timbre = estimate.params.timbre.copy()
    timbre[0, 32:62] = cause != "stretch"
    changed = dataclasses.replace(estimate, params=estimate.params._replace(timbre=timbre))
    write_parameters(changed, 0, folder / "1_violin.csv")
    if cause == "no copy":
        (folder / "estimated.npz").unlink()
    edited = stretch(load_estimate(folder), 2 if cause == "stretch" else 1)
    audio = np.zeros_like(edited.audio)
    audio[0] = 0.1 * np.sin(2 * np.pi * midi_to_hz(81) * np.arange(audio.shape[1]) / 16000)
    (notice,) = Remixer(folder).write([], tmp_path, rendered=dataclasses.replace(edited, audio=audio))
    samples = soundfile.read(tmp_path / "remix.wav")[0]
    assert "synthesized" in notice and samples.shape == (audio.shape[1] * RATE_HZ // 16000, 2)
    assert level(samples, 0, 1, 200, 1) == pytest.approx(4 / 3, abs=0.03) and level(samples, 0, 1) < 0.03
    kept = {"timbre": [1, 1], "no copy": [0, 1], "stretch": [0, 0]}[cause]
    assert [level(samples, 0, 0), level(samples, 1, 1)] == pytest.approx(kept, abs=0.03)


def test_what_cannot_be_remixed_is_refused(saved, folder):
    with pytest.raises(InputError, match="holds no recording"):
        remix(load_estimate(saved))
    with pytest.raises(InputError, match="runs from 60 to 63 s"):
        remix(saved, start_s=0, end_s=2)
    soundfile.write(folder / "stems/2_violin.wav", np.zeros((100, 2)), RATE_HZ)
    with pytest.raises(InputError, match=r"2_violin\.wav is not as long"):
        remix(folder)
    (folder / "stems/1_violin.wav").unlink()
    with pytest.raises(InputError, match=r"1_violin\.wav is missing"):
        remix(folder)
