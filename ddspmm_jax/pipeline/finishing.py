"""The last step of an estimate: the segments are joined, synthesized, refined and assessed."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ddspmm_jax.core.echo import DRY_DB
from ddspmm_jax.core.errors import EstimateDiverged
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.dsp.room import KNOTS_HZ, Acoustics
from ddspmm_jax.estimates.estimate import Estimate, RefinedStems, voice_fields
from ddspmm_jax.methods.method import Solution, trajectory_in
from ddspmm_jax.model.model import Model
from ddspmm_jax.pipeline.confidence import assessed
from ddspmm_jax.pipeline.preparing import with_line
from ddspmm_jax.pipeline.refining import refined
from ddspmm_jax.pipeline.solving import Solved
from ddspmm_jax.pipeline.synthesis import render
from ddspmm_jax.pipeline.voices import finalized
from ddspmm_jax.runtime.precision import full_precision
from ddspmm_jax.sources.registry import LINE


def _diagnostics(solutions: Sequence[Solution]) -> dict[str, np.ndarray]:
    """[segments, ...] by name. They are zero for a segment in which no line sounds."""
    fullest = max((x.diagnostics for x in solutions), key=len)
    return {
        name: np.stack([x.diagnostics.get(name, np.zeros_like(like)) for x in solutions])
        for name, like in fullest.items()
        if name not in SynthParams._fields
    }


def _describe_room(acoustics: Acoustics, gain_db: float) -> dict[str, float]:
    room = acoustics.echo._asdict() if acoustics.reverb_db > DRY_DB else {}
    floors = zip(KNOTS_HZ, acoustics.floor_db, strict=True)
    room |= {f"noise_db_at_{hz:.0f}_hz": db - gain_db for hz, db in floors if db > DRY_DB}
    return {name: round(float(value), 2) for name, value in room.items()}


def _check_finite(solved: Solved, *arrays: np.ndarray) -> None:
    if not all(np.isfinite(x).all() for x in arrays):
        name = solved.prepared.recording.name
        raise EstimateDiverged(
            f"{name}: the estimate diverged. Lower guidance_weight, or use another method."
        )


def _joined(model: Model | None, solved: Solved) -> SynthParams:
    """The whole piece's samples, [samples, parts, frames, ...], without any make-up gain."""
    timeline = solved.timeline
    by_segment = zip(*(solution.params for solution in solved.solutions), strict=True)
    joined = [timeline.joined(arrays, axis=2) for arrays in by_segment]
    with full_precision():
        draws = solved.prepared.config.method.read(joined, model, timeline)
    f0_hz, loudness_db, timbre = (x[:, timeline.rows] for x in draws)
    _check_finite(solved, f0_hz, loudness_db, timbre)
    if timeline.makeup_db is not None:
        loudness_db = loudness_db - timeline.makeup_db
    return SynthParams(f0_hz.clip(1, timeline.grid.rate_hz / 2), loudness_db, timbre)


def _trajectory(solved: Solved, draws: SynthParams) -> SynthParams | None:
    """[steps, parts, frames, ...], at the level of `draws`. What the method did not move is as in those."""
    timeline = solved.timeline
    by_segment = [trajectory_in(solution.diagnostics) for solution in solved.solutions]
    if not all(by_segment):
        return None
    lines = SynthParams(
        *(timeline.joined([x[0] for x in curve], axis=2) for curve in zip(*by_segment, strict=True))
    )
    if timeline.makeup_db is not None:
        lines = lines._replace(loudness_db=lines.loudness_db - timeline.makeup_db)
    whole = SynthParams(*(x[:1].repeat(len(lines.f0_hz), 0) for x in draws))
    for curve, moved in zip(whole, lines, strict=True):
        curve[:, timeline.voices[LINE], ..., : moved.shape[-1]] = moved
    return whole


def _synthesized(model: Model | None, solved: Solved, draws: SynthParams, gain_db: float) -> Estimate:
    """The estimate of these `draws`, which are `gain_db` louder than the recording."""
    prepared, timeline, solutions = solved
    score = with_line(prepared.score, prepared.unscored_line)
    highest = [voices[0] for voices in score.players]
    trajectory = _trajectory(solved, draws)
    trajectory = trajectory and trajectory._replace(loudness_db=trajectory.loudness_db - np.float32(gain_db))
    draws = draws._replace(loudness_db=draws.loudness_db - np.float32(gain_db))
    estimate = Estimate(
        **voice_fields(score, SynthParams(*(x.mean(0) for x in draws))),
        audio=np.broadcast_to(np.float32(0), (len(highest), len(timeline.mono))),
        envelope_db=timeline.acoustics.envelope_db,
        grid=timeline.grid,
        room=_describe_room(timeline.acoustics, gain_db),
        recording=prepared.recording,
        start_s=prepared.start_s,
        missing_s=timeline.missing_s,
        tuning_cents=timeline.tuning_cents,
        gain_db=gain_db,
        seed=prepared.config.sampling.seed,
        draws=SynthParams(*(x[:, highest] for x in draws)) if len(draws.f0_hz) > 1 else None,
        model=model,
        settings=prepared.config.record,
        diagnostics=_diagnostics(solutions),
        trajectory=trajectory and SynthParams(*(x[:, highest] for x in trajectory)),
    )
    estimate = render(finalized(estimate))
    power = np.einsum("pn,pn->p", estimate.audio, estimate.audio)
    _check_finite(solved, power)  # finite curves can still overflow
    return estimate


def _without_line(estimate: Estimate, unscored: bool) -> Estimate:
    """The last player is dropped. With `unscored`, their sound goes to that stem."""
    score = dataclasses.replace(estimate.score, parts=estimate.score.parts[:-1])
    audio = estimate.audio[:-1]
    kept = slice(None if unscored else -1)
    _, references, corrections = estimate.refined_stems or RefinedStems(audio, estimate.audio, None)
    return dataclasses.replace(
        estimate,
        **voice_fields(score, estimate.voices),
        audio=audio,
        envelope_db=estimate.envelope_db[:-1],
        draws=estimate.draws and SynthParams(*(x[:, :-1] for x in estimate.draws)),
        trajectory=estimate.trajectory and SynthParams(*(x[:, :-1] for x in estimate.trajectory)),
        refined_stems=RefinedStems(
            audio, references[kept], None if corrections is None else corrections[:, kept]
        ),
    )


def finish(model: Model | None, refiner: Any, solved: Solved) -> Estimate:
    """`refiner` is that network's weights, or None to leave the method's result as it is."""
    config = solved.prepared.config
    timeline = solved.timeline
    draws = _joined(model, solved)
    estimate = _synthesized(model, solved, draws, timeline.gain_db)
    if not config.method.uses_recording:
        excess_db = float(20 * np.log10(estimate.audio.sum(0).std() / timeline.mono.std()))
        estimate = _synthesized(model, solved, draws, timeline.gain_db + excess_db)
    if refiner and solved.prepared.band_hz:
        estimate = refined(estimate, timeline, refiner, solved.prepared.band_hz)
    if solved.prepared.unscored_line:
        estimate = _without_line(estimate, config.sources.rest)
    estimate = assessed(estimate, config.method.calibrated)
    return dataclasses.replace(estimate, warnings=solved.prepared.warnings)
