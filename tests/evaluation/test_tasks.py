"""What a task does to the sound and to the score, and where it is scored."""

import numpy as np
import pytest
import soundfile

import ddspmm_jax as dm
from ddspmm_jax.core.grid import HOP_SAMPLES
from ddspmm_jax.evaluation.posing import posed
from ddspmm_jax.evaluation.tasks import Clip, tasks_of

STEMS = np.random.default_rng(0).standard_normal((2, 5 * 16000), np.float32) / np.float32(np.sqrt(2))
AUDIO = STEMS.sum(0)


class Gain(dm.Operator):
    factor: float

    def __call__(self, audio, key):
        return self.factor * audio


class Shorter(dm.Operator):
    def __call__(self, audio, key):
        return audio[1:]


def given(task, duet):
    (task,) = tasks_of([task]).values()
    return posed(task, STEMS, AUDIO, duet.score, [0])


def test_each_task_does_what_it_says(duet):
    heard = {name: given(name, duet).audio for name in ("gap", "clip", "lowpass", "noise")}
    assert np.mean(heard["gap"] == 0) == pytest.approx(0.2, abs=0.001)
    assert heard["clip"].max() == pytest.approx(np.abs(AUDIO).max() / 4)
    power = np.abs(np.fft.rfft(heard["lowpass"] * np.hanning(len(AUDIO)))) ** 2
    assert power[5 * 2020 :].mean() < 1e-5 * power[: 5 * 1900].mean()
    assert np.var(heard["noise"] - AUDIO) == pytest.approx(0.1, rel=0.05)


def test_clipping_is_scored_where_it_cuts(duet):
    task = Clip(share=0.9)
    cut = np.flatnonzero(given(task, duet).audio != AUDIO)
    cut_frames = np.unique((cut + HOP_SAMPLES // 2) // HOP_SAMPLES)
    np.testing.assert_array_equal(np.flatnonzero(task.scored(AUDIO, None)), cut_frames)


def test_players_take_the_channels_of_a_room_in_turn(duet, tmp_path):
    response = np.zeros((4000, 2))
    response[[1000, 1400], 0] = 0.3, 0.4  # after a silence, as measured responses begin
    response[1000, 1] = 0.1
    (folder := tmp_path / "my rooms").mkdir()
    soundfile.write(folder / "hall.wav", response, 16000, "FLOAT")
    (folder / "rooms.csv").write_text("no response")
    found = given(f"room:responses={folder}", duet)
    first, second = (np.pad(stem, (16, 0))[:-16] for stem in STEMS)
    np.testing.assert_allclose(found.stems[0], 0.6 * first + 0.8 * np.pad(first, (400, 0))[:-400], atol=1e-4)
    np.testing.assert_allclose(found.stems[1], second, atol=1e-4)
    np.testing.assert_allclose(found.audio, found.stems.sum(0), atol=1e-5)


def test_a_room_without_a_response_is_refused(duet, tmp_path):
    for task in ("room", f"room:responses={tmp_path}"):
        with pytest.raises(dm.InputError, match="no impulse response"):
            given(task, duet)
    soundfile.write(tmp_path / "a.wav", np.zeros(100), 16000)
    with pytest.raises(dm.InputError, match=r"a\.wav is silent"):
        given(f"room:responses={tmp_path}", duet)


def test_a_task_may_change_the_score(duet):
    found = given("wrong_notes:share=0.5", duet)
    steps = found.score.parts[0].pitch - duet.score.parts[0].pitch
    assert set(steps) <= {-2, -1, 0, 1, 2} and 0.2 < np.mean(steps != 0) < 0.8
    np.testing.assert_array_equal(found.audio, AUDIO)


def test_an_operator_is_a_task_that_the_methods_know(duet):
    tasks = tasks_of([Gain(factor=2.0), f"{__name__}.Gain:factor=3:known=false"])
    assert [(task.known, task.given.factor) for task in tasks.values()] == [(True, 2), (False, 3)]
    assert next(iter(tasks)) == "Gain:factor=2.0"
    with pytest.raises(dm.InputError, match="Gain needs the setting factor"):
        tasks_of([Gain])
    with pytest.raises(dm.InputError, match=r"Shorter was given audio of shape \(80000,\).*\(79999,\)"):
        given(Shorter, duet)
