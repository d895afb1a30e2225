"""Estimates and problems for Python's callers."""

from collections.abc import Iterable, Sequence
from typing import Any

import jax

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.estimates.estimate import Estimate
from ddspmm_jax.io.audio.recording import read_around
from ddspmm_jax.io.scores.reading import read_score
from ddspmm_jax.pipeline import segments
from ddspmm_jax.pipeline.driver import ModelLike, Pipeline
from ddspmm_jax.pipeline.preparing import Request, prepare
from ddspmm_jax.pipeline.settings import configure
from ddspmm_jax.scene.operators import Operator
from ddspmm_jax.scene.problem import Problem


def _requested(
    pairs: Iterable[tuple[Any, Any]],
    *,
    instruments: Sequence[str] | None = None,
    model: ModelLike = None,
    sample_rate_hz: int = SAMPLE_RATE_HZ,
    start_s: float = 0.0,
    end_s: float | None = None,
    progress: bool = False,
    operator: Operator | None = None,
    **settings: Any,
) -> tuple[Pipeline, list[Request]]:
    config = configure(settings)
    if not isinstance(operator, Operator | None):
        raise InputError(f"{operator!r:.80} is no operator. Give a value of a subclass of `dm.Operator`.")
    requests = []
    for mixture, score in pairs:
        recording = read_around(mixture, sample_rate_hz, start_s, end_s)
        requests.append(
            Request(config, recording, read_score(score, instruments), start_s, end_s, None, operator)
        )
    return Pipeline(config, model, progress), requests


def estimate(
    mixture: Any,
    score: Any,
    *,
    instruments: Sequence[str] | None = None,
    model: ModelLike = None,
    sample_rate_hz: int = SAMPLE_RATE_HZ,
    start_s: float = 0.0,
    end_s: float | None = None,
    progress: bool = False,
    **settings: Any,
) -> Estimate:
    """Each player's pitch, loudness and timbre.

    Args:
        mixture: a path, or an array [samples] or [samples, channels].
        score: a path, a list of paths with one for each player, a `PrettyMIDI` or a `Score`.
        instruments: a name for each player. By default they are read from the score.
        model: a folder, a shipped name or a loaded model.
        sample_rate_hz: of an array.
        start_s, end_s: the edges of an excerpt.
        progress: whether to show a progress bar.
        settings: those of docs/api.md, such as `method="harmonic"`, and a known `operator`.
    """
    (found,) = estimate_many(
        [(mixture, score)],
        instruments=instruments,
        model=model,
        sample_rate_hz=sample_rate_hz,
        start_s=start_s,
        end_s=end_s,
        progress=progress,
        **settings,
    )
    return found


def estimate_many(pairs: Iterable[tuple[Any, Any]], **options: Any) -> list[Estimate]:
    """`estimate` for several (mixture, score) pairs, whose segments fill the devices' batches together."""
    pipeline, requests = _requested(pairs, **options)
    return pipeline.estimate(requests)


def make_problems(mixture: Any, score: Any, **options: Any) -> list[Problem]:
    """What `estimate` gives its method, from the same arguments: a `Problem` for each 12 s segment.

    The score is aligned, and the room and any accompaniment are fitted. The problems have one shape.
    """
    pipeline, (request,) = _requested([(mixture, score)], **options)
    config = pipeline.config
    model = pipeline.model
    (timeline,) = segments.with_acoustics(config, model, [prepare(model, request).timeline])
    size = segments.batch_size(config, model, [timeline])
    fitted = segments.with_accompaniment(config, model, map(timeline.segment, timeline.starts), size)
    shared = segments.problem_of(config, jax.device_put(model))
    return [
        shared.replace(
            segment=jax.device_put(segment),
            start_s=request.start_s + start * timeline.grid.frame_s,
            gain_db=timeline.segment_gain_db(start),
        )
        for start, (segment, _) in zip(timeline.starts, fitted, strict=True)
    ]
