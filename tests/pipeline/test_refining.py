"""The refiner, as `estimate` applies it."""

import dataclasses

import numpy as np
import pytest

import ddspmm_jax as dm
from ddspmm_jax.core.score import Score
from ddspmm_jax.dsp.resampling import resample
from ddspmm_jax.evaluation.metrics import segment_metrics, si_sdr_db
from ddspmm_jax.evaluation.note_metrics import relative_loudness_db
from ddspmm_jax.io.datasets.pieces import read_pieces
from ddspmm_jax.io.datasets.responses import read_response
from ddspmm_jax.io.results.stems import split_recording, split_span
from ddspmm_jax.pipeline.settings import configure
from ddspmm_jax.refinement import correcting
from ddspmm_jax.scene.operators import Reverberation


@pytest.fixture(scope="module")
def pair(shared):
    """Two segments of a real duet whom the model has not heard, plain and refined."""
    (piece,) = read_pieces(shared / "bach10", only=["07"])
    stems = [
        dataclasses.replace(x, audio=x.audio[: 512 * 500], f0_hz=x.f0_hz[:500]) for x in piece.stems[::3]
    ]
    inputs = sum(x.audio for x in stems), Score(tuple(x.part.excerpt(0, 16) for x in stems))
    return stems, inputs, [dm.estimate(*inputs, align="never", refine=x) for x in (False, True)]


def stem_db(stems, found):
    return np.mean([si_sdr_db(x.audio, y) for x, y in zip(stems, found, strict=True)])


def test_it_lowers_the_loudness_error_and_cleans_the_stems(pair):
    stems, (mixture, _), results = pair
    plain_db, refined_db = (
        np.mean(
            [
                segment_metrics(*x)[0]["loudness_sounding_db"]
                for x in zip(stems, r.params.f0_hz, r.audio, strict=True)
            ]
        )
        for r in results
    )
    assert refined_db < 0.9 * plain_db
    plain, refined = (split_recording(x)[..., 0] for x in results)
    assert stem_db(stems, refined) > stem_db(stems, plain) + 1
    np.testing.assert_allclose(refined.sum(0), mixture, atol=1e-6)
    np.testing.assert_array_equal(
        split_span(results[1], 170_000, 190_000)[..., 0], refined[:, 170_000:190_000]
    )
    np.testing.assert_array_equal(dm.render(results[1]).audio, results[1].audio)


@pytest.mark.parametrize("gains", [(1, 1), (1, -1), (0.4, 0), (1, 0.5), (1, 1, 1)])
def test_other_rates_and_channels_get_the_same_stems(pair, gains):
    stems, (mixture, score), (_, mono) = pair
    samples = resample(mixture, 16000, 44100)[:, None] * np.float32(gains)
    found = split_recording(dm.estimate(samples, score, sample_rate_hz=44100, align="never"))
    found = resample(found[..., 0].T, 44100, 16000).T
    assert stem_db(stems, found) == pytest.approx(stem_db(stems, split_recording(mono)[..., 0]), abs=0.4)


def test_new_audio_takes_the_refiners_place_in_the_masks(duet, duet_estimate):
    swapped = dataclasses.replace(duet_estimate, audio=duet_estimate.audio[::-1])
    assert duet_estimate.refined_stems and stem_db(duet.stems[::-1], split_recording(swapped)[..., 0]) > 10


def test_it_serves_a_method_without_a_model_unless_the_model_has_none(duet):
    plain, earlier, refined = (
        dm.estimate(duet.mixture, duet.score, method="harmonic", **x).params.loudness_db
        for x in ({"refine": False}, {"model": "shipped_paper"}, {})
    )
    np.testing.assert_array_equal(plain, earlier)
    assert 0.05 < np.abs(refined - plain).mean() < 5


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, True),
        ({"method": "dps"}, True),
        ({"likelihood": "multiscale"}, True),
        ({"method": "authors"}, False),
        ({"method": "authors", "refine": "true"}, True),
        ({"method": "score"}, False),
        ({"method": lambda problem, key: None}, False),
    ],
)
def test_who_is_refined(settings, expected):
    config = configure(settings)
    assert config.postprocessing.refine == expected and not config.warnings


def test_in_a_measured_room_it_finds_the_dry_players(pair, shared):
    stems, (_, score), _ = pair
    response = read_response(shared / "rooms/test/st_patricks_church_patrington_position_1.flac")
    wet = np.asarray(Reverberation(response=response).on_players(np.array([x.audio for x in stems])))

    def errors(result):
        pairs = list(zip(stems, result.params.f0_hz, result.audio, strict=True))
        cents = [np.median(abs(1200 * np.log2(hz[x.f0_hz > 0] / x.f0_hz[x.f0_hz > 0]))) for x, hz, _ in pairs]
        return np.mean([cents, [relative_loudness_db(x, audio) for x, _, audio in pairs]], axis=1)

    plain, refined = (errors(dm.estimate(wet.sum(0), score, align="never", refine=x)) for x in (False, True))
    assert (refined < 0.98 * plain).all()


def test_a_chord_is_left_as_it_was(duet, unrefined_estimate):
    violin, cello = duet.score.parts
    chords = dm.estimate(duet.mixture, Score((violin, dataclasses.replace(cello, voice=1))))
    upper_db, lower_db = unrefined_estimate.params.loudness_db
    moved_db = np.abs(chords.voices.loudness_db - unrefined_estimate.params.loudness_db)
    assert moved_db[0, lower_db > upper_db + 10].max() < 0.3 < moved_db[0].max() and moved_db[1].max() < 1e-3


@pytest.mark.parametrize("rest", [False, True])
def test_compiled_and_padded_it_gives_what_numpy_gives(unrefined_estimate, monkeypatch, rest):
    inputs = unrefined_estimate, unrefined_estimate.recording.mono, unrefined_estimate.model.refiner, rest
    gain_db, cents, added = correcting.corrections(*inputs)
    monkeypatch.setattr(correcting, "_SEGMENTS_TO_COMPILE", 1)
    compiled_db, compiled_cents, compiled = correcting.corrections(*inputs)
    # In silence, the network's inputs are mostly rounding.
    audible = unrefined_estimate.params.loudness_db + gain_db > -80
    assert audible.mean() > 0.8 and abs(gain_db)[audible].mean() > 0.05
    assert abs(compiled_db - gain_db)[audible].max() < 0.02
    assert abs(compiled_cents - cents)[audible].max() < 0.1 < abs(cents)[audible].mean()
    assert 0 < np.std(compiled - added) < 0.01 * added.std()
