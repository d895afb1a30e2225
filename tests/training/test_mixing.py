"""The mixtures that the refiner learns from."""

import dataclasses

import numpy as np

from ddspmm_jax.alignment import match_score
from ddspmm_jax.core.score import Score
from ddspmm_jax.training.mixing import mixed


def test_each_condition_occurs_and_its_truth_fits(duet):
    violin, cello = duet.stems
    stems = [dataclasses.replace(stem, ensemble="trio") for stem in (violin, cello, cello)]
    seen = set()
    for seed in range(60):
        found = mixed(np.random.default_rng(seed), stems)
        lines, voices = len(found.parts), found.score.parts
        assert found.dry.shape == found.stems.shape == (lines, len(found.audio))
        assert [x.pitch.tolist() for x in voices[:lines]] == [x.pitch.tolist() for x in found.parts]
        piano, rest, written = (
            len(voices) > lines,
            "rest" in found.settings,
            found.settings["align"] != "never",
        )
        hall, left = (found.dry != found.stems).any(), found.audio - found.stems.sum(0)
        assert len(found.score.players) == lines + piano
        assert (left.std() > 0.18 * found.audio.std()) == (piano or rest)  # rumble is fainter
        assert written != np.array_equal(voices[0].onset_s, found.parts[0].onset_s)
        assert found.as_labelled().score.parts[0] is found.parts[0]
        if piano and not (written or hall):  # it plays its own notes
            assert match_score(left, Score(voices[lines:]), align="never").confidence > 0.8
        seen |= {name for name, x in dict(piano=piano, rest=rest, written=written, hall=hall).items() if x}
    assert len(seen) == 4
