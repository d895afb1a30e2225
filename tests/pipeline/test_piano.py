"""A synthetic piano, from the recording to edits and files."""

import dataclasses

import numpy as np
import pytest

import ddspmm_jax as dm
from ddspmm_jax.core.grid import GRID
from ddspmm_jax.core.score import Part, Score
from ddspmm_jax.core.signals import midi_to_hz
from ddspmm_jax.evaluation.example import example_piano
from ddspmm_jax.evaluation.metrics import level_db
from ddspmm_jax.pipeline.voices import with_source_models
from ddspmm_jax.sources.struck.strikes import first_frames, strikes

LATE_S = 0.03


@pytest.fixture(scope="module")
def piano():
    """The score has every fourth note of the upper voice late."""
    audio, (upper, bass), velocities = example_piano(11 * 16000)
    late = dataclasses.replace(upper, onset_s=upper.onset_s + LATE_S * (np.arange(len(upper.pitch)) % 4 == 1))
    return audio, (upper, bass), velocities, dm.estimate(audio, Score((late, bass)), align="never")


def of_notes(parts, read):
    return np.concatenate([read(part) for part in parts])


def test_it_is_one_player_whose_touch_is_heard(piano):
    audio, parts, velocities, found = piano
    assert found.labels == ("1_piano",) and not found.warnings
    assert np.corrcoef(velocities, of_notes(found.score.parts, lambda p: p.mark("velocity")))[0, 1] > 0.85
    late_s = of_notes(found.score.parts, lambda p: p.onset_s) - of_notes(parts, lambda p: p.onset_s)
    assert np.abs(late_s[1:24:4]).mean() < LATE_S / 2 and np.abs(late_s).max() < LATE_S
    assert np.abs(level_db(found.audio[0]) - level_db(audio))[16:-8].mean() < 1.0


def test_each_string_keeps_one_true_tuning(piano):
    found = piano[-1]
    pitch = of_notes(found.score.parts, lambda p: p.pitch)
    f0_hz = np.concatenate(
        [found.voices.f0_hz[k, first_frames(p, GRID)] for k, p in enumerate(found.score.parts)]
    )
    assert len(set(zip(pitch, f0_hz, strict=True))) == len(set(pitch))
    assert np.abs(1200 * np.log2(f0_hz / midi_to_hz(pitch))).max() < 4


def test_it_is_saved_edited_and_rendered(piano, tmp_path):
    found = piano[-1]
    dataclasses.replace(found, recording=None).save(tmp_path)
    loaded = dm.load_estimate(tmp_path)
    np.testing.assert_allclose(dm.render(loaded).audio, found.audio, atol=1e-5)
    np.testing.assert_allclose(dm.render(dm.change_gain(loaded, 0, -20)).audio, found.audio / 10, atol=1e-4)
    assert not dm.render(dm.mute(loaded, 0)).audio.any()
    old, new = (
        np.abs(np.fft.rfft(x.audio[0])).argmax() for x in (found, dm.render(dm.transpose(loaded, 0, 7)))
    )
    assert new / old == pytest.approx(2 ** (7 / 12), rel=0.01)
    assert dm.render(dm.stretch(loaded, 1.3)).audio.std() == pytest.approx(found.audio.std(), rel=0.2)


def test_a_line_can_be_given_to_a_piano(duet_estimate):
    changed = dm.change_instrument(duet_estimate, 0, "Klavier")
    assert changed.labels == ("1_piano", "2_cello")
    velocities = changed.score.parts[0].mark("velocity")
    assert velocities[0] < 0.7 * velocities[8]  # the violin swells
    np.testing.assert_allclose(
        dm.render(changed).audio.std(axis=1), duet_estimate.audio.std(axis=1), rtol=0.15
    )


def test_pieces_share_their_shapes_and_no_note_is_lost():
    quick = Part("", "piano", np.arange(900) * 0.03, np.arange(1, 901) * 0.03, 40 + np.arange(900) % 50)
    empty, few = quick.take(np.arange(0)), example_piano(11 * 16000)[1]
    tables = [strikes([parts], np.arange(343, 718), 0.0, GRID) for parts in ((quick, empty), few, (empty,))]
    assert len({tuple(x.shape for x in table[:2] + table[-2:]) for table in tables}) == 1
    assert np.all(np.diff(first_frames(quick, GRID)) >= 1)
    inside = (quick.onset_s > 343 * GRID.frame_s) & (quick.onset_s < 717 * GRID.frame_s)
    assert len(np.unique(tables[0].ringing)) > inside.sum()


def test_plucked_notes_get_a_voice_of_their_own():
    times = np.arange(4.0)
    violin, cello, harp = (
        Part(name, name, times, times + 1, np.full(4, 60), marks={"plucked": np.array(plucked, bool)})
        for name, plucked in (("violin", [0, 1, 1, 0]), ("cello", [1, 1, 1, 1]), ("harp", [0, 0, 0, 0]))
    )
    score = with_source_models(Score((violin, cello, harp)))
    assert score.labels == ("1_violin", "2_cello", "3_harp")
    assert [(p.source_model, p.onset_s.tolist()) for p in score.parts[:2]] == [
        ("", [0, 3]),
        ("pizzicato", [1, 2]),
    ]
    assert [p.source_model for p in score.parts[2:]] == ["pizzicato", "harp"]
    assert [
        p.source_model for p in with_source_models(Score((violin, cello, harp)), accompaniment=False).parts
    ] == [""] * 3


def test_a_key_that_two_voices_share_is_one_strike(piano):
    audio, (upper, bass), *_ = piano
    doubling = dataclasses.replace(
        bass, onset_s=upper.onset_s[:1], offset_s=upper.offset_s[:1], pitch=upper.pitch[:1], marks={}
    )
    found = dm.estimate(audio, Score((upper, doubling)), align="never")
    first, second = (part.mark("velocity")[0] for part in found.score.parts)
    assert first == second
