"""Recordings of any number of voices share programs and batches, and get what they would get alone."""

import dataclasses
import threading

import jax
import numpy as np
import pytest

import ddspmm_jax as dm
from ddspmm_jax.core.score import Score
from ddspmm_jax.io.audio.recording import read_recording
from ddspmm_jax.pipeline import driver, segments, solving
from ddspmm_jax.pipeline.preparing import Request, prepare
from ddspmm_jax.pipeline.settings import configure
from ddspmm_jax.runtime import batching, threads


@pytest.fixture
def batches(monkeypatch):
    """The shape of the sampler's score in each batch, and its program."""
    seen, compiled = [], batching.compiled

    def noting(jitted, shared, batch):
        program = compiled(jitted, shared, batch)

        def call(shared, batch):
            seen.append((batch[0].score.pitch.shape[:-1], program))
            return program(shared, batch)

        return call if jitted.__name__.startswith("solve") else program

    monkeypatch.setattr(batching, "compiled", noting)
    return seen


def ensemble(duet, voices):
    """The further voices double the duet's."""
    return read_recording(duet.mixture), Score(tuple(duet.score.parts[k % 2] for k in range(voices)))


def streamed(config, model, inputs):
    pipeline = driver.Pipeline(config, model)
    return list(pipeline.run(inputs, lambda pair: Request(config, *pair), lambda _, found: found))


def test_a_duet_a_trio_and_a_quartet_share_the_samplers_program(duet, batches, unrefined_estimate):
    found = streamed(configure({"refine": False}), dm.load_model(), [ensemble(duet, n) for n in (2, 3, 4)])
    assert [len(x.labels) for x in found] == [2, 3, 4] and len(batches) == 3 and len(set(batches)) == 1
    np.testing.assert_array_equal(found[0].params.f0_hz, unrefined_estimate.params.f0_hz)


def test_silent_voices_change_nothing(duet, unrefined_estimate, monkeypatch, batches):
    monkeypatch.setattr(segments, "pads_voices", lambda *_: False)
    plain = dm.estimate(duet.mixture, duet.score, refine=False)
    assert [shape for shape, _ in batches] == [(2,)]
    np.testing.assert_allclose(plain.diagnostics["loss"], unrefined_estimate.diagnostics["loss"], rtol=1e-3)
    for own, padded in zip(plain.params, unrefined_estimate.params, strict=True):
        assert np.abs(own - padded).mean() < 0.01


def test_resting_voices_and_silent_segments_are_not_computed(duet, batches):
    """Six voices, of which two play in the first segment, none in the second and two in the third."""
    later_s, mixture = 24.0, np.zeros(33 * 16000, np.float32)
    first = duet.score.excerpt(0, 9)
    second, mixture[: 9 * 16000] = first.retimed(lambda t: t + later_s), duet.mixture[: 9 * 16000]
    mixture[24 * 16000 : 33 * 16000] = duet.mixture[: 9 * 16000]
    score = Score((*first.parts, *first.excerpt(50, 60).parts, *second.parts))
    found = dm.estimate(mixture, score, align="never", refine=False)
    assert [shape for shape, _ in batches] == [(4,), (4,)]
    assert found.diagnostics["gradients"].ravel().tolist() == [30, 0, 30]
    level_db = [[np.median(x[at : at + 250]) for at in (10, 400, 760)] for x in found.params.loudness_db]
    loud = np.array(level_db) > np.max(level_db) - 30
    assert loud.tolist() == [[True, False, False]] * 2 + [[False] * 3] * 2 + [[False, False, True]] * 2
    np.testing.assert_allclose(found.params.f0_hz[0, 30:250], found.params.f0_hz[4, 780:1000], rtol=0.01)


def test_recordings_share_batches_and_a_fault_stays_with_its_own(duet, batches, monkeypatch):
    config = configure({"method": "score", "align": "never", "memory_gb": 1.7})
    recording, score = ensemble(duet, 2)
    inputs = [(dataclasses.replace(recording, name=name), score) for name in "abcdef"]
    found = streamed(config, dm.load_model(), inputs)
    assert [x.recording.name for x in found] == [*"abcdef"] and [x for x, _ in batches] == [(3, 2)] * 2

    def solve_together(model, recordings, progress):
        if any(x.recording.name == "b" for x in recordings):
            raise MemoryError
        return solving.solve_together(model, recordings, progress)

    monkeypatch.setattr(driver, "solve_together", solve_together)
    found = streamed(config, dm.load_model(), [*inputs[:3], (recording, Score(()))])
    assert [type(x).__name__ for x in found] == ["Estimate", "MemoryError", "Estimate", "InputError"]


def test_the_steps_overlap_and_only_a_few_recordings_are_held(duet, monkeypatch):
    config = configure({"method": "score", "align": "never"})
    prepared = prepare(None, Request(config, *ensemble(duet, 2)))
    read, groups, precisions = [], [], set()
    next_is_read, next_is_solved = threading.Event(), threading.Event()

    def reading(number):
        precisions.add(jax.config.jax_default_matmul_precision)
        read.append(number)
        next_is_read.set() if len(read) > 1 else None

    def solve_together(model, recordings, progress):
        assert next_is_read.wait(60)
        groups.append(recordings)
        next_is_solved.set() if len(groups) > 1 else None
        return recordings

    monkeypatch.setattr(driver, "batch_size", lambda *_: 2)
    monkeypatch.setattr(driver, "segments_at_once", lambda size: 1)
    monkeypatch.setattr(threads, "core_count", lambda: 1)
    monkeypatch.setattr(driver, "prepare", lambda *_: prepared)
    monkeypatch.setattr(driver, "solve_together", solve_together)
    monkeypatch.setattr(driver, "finish", lambda *_: 1 / 0)
    with jax.default_matmul_precision("bfloat16"):
        used = driver.Pipeline(config, None).run(
            range(30), reading, lambda number, _: (next_is_solved.wait(60), len(read) - number)
        )
        overlapped, ahead = zip(*used, strict=True)
    assert all(overlapped) and len(ahead) == 30 and max(ahead) <= 3 and precisions == {"bfloat16"}


def test_a_subclass_is_padded_only_while_it_has_its_parents_call():
    class Unchanged(type(dm.get_method("fast"))):
        pass

    class Changed(Unchanged):
        def __call__(self, problem, key):
            return super().__call__(problem, key)

    padded = [segments.pads_voices(configure({"method": x}), dm.load_model()) for x in (Unchanged, Changed)]
    assert padded == [True, False]
