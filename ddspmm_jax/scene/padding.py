"""Segments with one of a few numbers of voices, so that ensembles of many sizes share a compiled program."""

from collections.abc import Sequence

import jax
import numpy as np

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.segments import ScoreFrames, cut
from ddspmm_jax.model.model import fingerprint
from ddspmm_jax.scene.problem import Problem
from ddspmm_jax.scene.segment import Segment


def padded_count(voices: int, of_piece: int) -> int:
    """4, 6, 8, 12, 16 and so on, for so many of a piece's voices. A solo is not padded."""
    step = 2 if 4 < voices <= 8 else 4
    return 1 if of_piece == 1 else -(-voices // step) * step


def with_voices(segment: Segment, kept: np.ndarray, count: int = 0) -> Segment:
    """Only the voices of these numbers, and after them silent ones, up to `count` or their `padded_count`."""
    rows = np.resize(kept, count or padded_count(len(kept), len(segment.labels)))
    score = ScoreFrames(*(x[rows] for x in segment.score))
    present = np.arange(len(rows)) < len(kept)
    # With a new rest at every frame, no penalty within notes or rests reaches a silent voice.
    event = np.where(present[:, None], score.event, np.arange(score.event.shape[1], dtype=score.event.dtype))
    known = segment.operator
    return segment._replace(
        score=score._replace(active=score.active * present[:, None], event=event),
        labels=segment.labels[rows],
        acoustics=segment.acoustics._replace(envelope_db=segment.acoustics.envelope_db[rows]),
        operator=known and known._replace(voices=known.voices[:, rows]),
        present=np.float32(present),
    )


def _to_stack(segment: Segment, voices: int, like: Sequence[Segment]) -> Segment:
    """With so many voices, and with an empty value for what only some of the others have."""
    segment = with_voices(segment, np.arange(len(segment.labels)), voices)
    for name in ("accompaniment", "gaps"):
        others = [x for other in like if (x := getattr(other, name)) is not None]
        if others and getattr(segment, name) is None:
            segment = segment._replace(**{name: jax.tree.map(np.zeros_like, others[0])})
    if known := segment.operator:
        players = max(len(other.operator.voices) for other in like if other.operator)
        segment = segment._replace(operator=known._replace(voices=cut(np.asarray(known.voices), 0, players)))
    return segment


def stack_problems(problems: Sequence[Problem]) -> Problem:
    """One problem with a leading axis, for `jax.vmap(method, (batch.axes, 0))(batch, keys)`.

    The problems must share their model and their settings. Smaller ensembles get silent players after their
    own, for whom `segment.present` is 0.
    """
    segments = [problem.segment for problem in problems]
    if not segments or not all(len(segment.labels) for segment in segments):
        raise InputError("Give at least one problem to stack, each with a player of single notes.")
    first = problems[0]

    def shared(problem: Problem) -> tuple:
        bare = problem.replace(segment=None, start_s=None, gain_db=None)
        return jax.tree.structure(bare), fingerprint(jax.tree.map(np.asarray, bare))

    if any(shared(problem) != shared(first) for problem in problems[1:]):
        raise InputError("These problems differ in their model or their settings, so they cannot be stacked.")
    voices = max(len(segment.labels) for segment in segments)
    if first.model.preset.prior.attention and any(len(x.labels) < voices for x in segments):
        raise InputError("This prior attends across players, so silent ones cannot pad its ensembles.")
    own = [(_to_stack(x.segment, voices, segments), x.start_s) for x in problems]
    try:
        segment, start_s = jax.tree.map(lambda *x: np.stack(x), *own)
    except ValueError:
        raise InputError(
            "These problems differ in their length or their operator, so they cannot be stacked."
        ) from None
    gain_db = np.stack([np.broadcast_to(x.gain_db, x.segment.mask.shape) for x in problems])
    return first.replace(segment=segment, start_s=start_s, gain_db=gain_db)
