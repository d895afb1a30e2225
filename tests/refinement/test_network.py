"""Partials as complex amplitudes, and what the refiner's network may depend on."""

import jax
import numpy as np
import pytest

import ddspmm_jax as dm
from ddspmm_jax.core.echo import Echo
from ddspmm_jax.refinement import network
from ddspmm_jax.refinement.evidence import Signals, gather, masked
from ddspmm_jax.refinement.partials import amplitudes, carriers, sound
from ddspmm_jax.separation.masks import Masking

FRAMES = 48
F0_HZ = np.float32([[220], [444], [331]]) * (1 + 0.01 * np.sin(np.arange(FRAMES) * [[1.1], [0.9], [1.3]]))
F0_HZ = np.float32(F0_HZ)


def tone(f0_hz, values):
    """Written out by hand, so that the conventions of phase are checked too."""
    cycles = np.cumsum(np.interp((np.arange(512 * FRAMES) - 0.5) / 512, np.arange(FRAMES), f0_hz)) / 16000
    cycles -= cycles[0]
    return np.float32(sum((x * np.exp(2j * np.pi * k * cycles)).real for k, x in enumerate(values, 1)))


def test_amplitudes_follow_vibrato_and_give_the_sound_back():
    values = np.array([0.5, 0.2j, 0, -0.1 + 0.1j, 0, 0, 0, 0.05])
    audio, waves = tone(F0_HZ[0], values), carriers(F0_HZ[0])
    (found,) = amplitudes(audio[None], waves)
    np.testing.assert_allclose(found[1:], np.tile(values, (FRAMES - 1, 1)), atol=3e-3)
    np.testing.assert_allclose(sound(found, waves)[512:-512], audio[512:-512], atol=6e-3)


def test_the_leak_between_lines_is_what_heterodyning_gives():
    f0_hz = np.float32([[220] * FRAMES, [448] * FRAMES])
    audio = np.stack([0 * tone(f0_hz[0], [1]), tone(f0_hz[1], [0.3j])])
    given = jax.jit(gather)(Signals(audio.sum(0), audio, f0_hz, np.zeros((2, FRAMES), int), Echo()), audio)
    leaked = network._leaked(given.stem, given, network._overlaps(given.f0_hz))
    assert abs(given.mixture[0, 5, 1]) > 0.2
    np.testing.assert_allclose(leaked[0, 2:], given.mixture[0, 2:], atol=0.01)


@pytest.fixture(scope="module")
def refine():
    weights = dm.load_model().refiner
    return jax.jit(
        lambda mixture, stems, *rest: network.refine(weights, gather(Signals(mixture, *rest, Echo()), stems))
    )


def test_the_order_of_the_lines_and_the_polarity_do_not_matter(refine):
    stems = np.stack([tone(f0_hz, [0.05, 0.03j, 0.02]) for f0_hz in F0_HZ])
    rows = stems, 1.2 * stems, F0_HZ, np.zeros((3, FRAMES), int)
    gain_db, cents, added = refine(stems.sum(0), *rows)
    assert abs(gain_db).max() > 0.3 and abs(added).max() > 1e-4
    order = np.array([2, 0, 1])
    again_db, again_cents, again = refine(-stems.sum(0), -stems[order], *(x[order] for x in rows[1:]))
    np.testing.assert_allclose(again_db, gain_db[order], atol=0.02)
    np.testing.assert_allclose(again_cents, cents[order], atol=0.05)
    np.testing.assert_allclose(again, -added[order], atol=1e-4)


def test_silence_stays_silent(refine):
    silence = np.zeros((3, 512 * FRAMES), np.float32)
    gain_db, cents, added = refine(silence[0], silence, silence, F0_HZ, np.zeros((3, FRAMES), int))
    assert np.isfinite([gain_db, cents]).all() and not added.any()


@pytest.mark.parametrize("rest", [False, True])
def test_a_segments_masks_are_those_of_the_stems(rest):
    stems = np.stack([tone(f0_hz, [0.05, 0.03j, 0.02]) for f0_hz in F0_HZ])
    mixture, known = stems.sum(0), 1.2 * stems[:2]
    blocks = Masking(mixture[:, None], 16000, known, 16000, target=mixture if rest else None).blocks()
    np.testing.assert_allclose(
        masked(mixture, known, Echo(), rest), np.hstack(list(blocks))[..., 0], atol=1e-5
    )
