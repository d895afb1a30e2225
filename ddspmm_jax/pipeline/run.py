"""Recordings and scores in, estimates out."""

import contextlib
import dataclasses
import itertools
import os
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.estimate import voice_fields
from ddspmm_jax.core.grid import SAMPLE_RATE_HZ
from ddspmm_jax.core.score import ANY_INSTRUMENT, Score
from ddspmm_jax.core.signals import Recording, SynthParams
from ddspmm_jax.dsp.room import DRY_DB, KNOTS_HZ, Acoustics
from ddspmm_jax.io.audio.recording import read_recording
from ddspmm_jax.io.models import load_model
from ddspmm_jax.io.results.estimate import Estimate
from ddspmm_jax.io.scores.reading import read_score
from ddspmm_jax.methods.solve import DIAGNOSTIC
from ddspmm_jax.pipeline.confidence import assessed
from ddspmm_jax.pipeline.doubts import doubtful_notes
from ddspmm_jax.pipeline.missing_line import transcribed, with_line, without_line
from ddspmm_jax.pipeline.preprocessing import preprocess
from ddspmm_jax.pipeline.refining import refined
from ddspmm_jax.pipeline.settings import Config, configure
from ddspmm_jax.pipeline.singing import sung_cents
from ddspmm_jax.pipeline.solving import (
    compiling_ahead,
    is_long,
    per_device,
    problem_of,
    solve_segments,
    unscored_power,
    with_accompaniment,
    with_acoustics,
)
from ddspmm_jax.pipeline.synthesis import render
from ddspmm_jax.pipeline.unscored import missing_player
from ddspmm_jax.pipeline.voices import finalized, with_source_models
from ddspmm_jax.runtime.compiling import compile_seconds
from ddspmm_jax.runtime.precision import full_precision
from ddspmm_jax.runtime.programs import keeping_programs
from ddspmm_jax.runtime.progress import progress_bar
from ddspmm_jax.runtime.resume import Arrays
from ddspmm_jax.runtime.stages import stage
from ddspmm_jax.scene.problem import Problem
from ddspmm_jax.scene.timeline import Timeline, lay_out
from ddspmm_jax.scene.waveform import Multiscale
from ddspmm_jax.sources.base import Power
from ddspmm_jax.sources.ddsp.model import Model
from ddspmm_jax.sources.ddsp.swapping import with_prior

ModelLike = Model | str | os.PathLike[str] | None


for _result in (SynthParams, Acoustics, Power):  # what the stored programs return
    jax.export.register_namedtuple_serialization(_result, serialized_name=f"ddspmm_jax.{_result.__name__}")


@dataclasses.dataclass(frozen=True)
class _Prepared:
    """A recording that is ready for its segments to be estimated."""

    recording: Recording
    repaired: Recording
    score: Score
    start_s: float
    warnings: tuple[str, ...]
    timeline: Timeline
    incomplete: bool  # whether the score seems to lack a player


def unknown_instrument_notices(model: Model | None, score: Score) -> tuple[str, ...]:
    names = dict.fromkeys(
        part.instrument for part in score.parts if model and not part.kind and not model.label_of(part)
    )
    if model and not model.preset.label_dropout:
        known = ", ".join(model.instruments[1:])
        return tuple(
            f"The model's prior has learned neither {name!r} nor an instrument in general, so that part "
            f"may be far off. Name the nearest of these with --instruments: {known}."
            for name in names
        )
    return tuple(
        f'The model has not learned the {name}, so it uses "any" instrument.'
        for name in names
        if name != ANY_INSTRUMENT
    )


def model_for(config: Config, model: ModelLike) -> Model | None:
    if config.method.needs == "nothing":
        return None
    loaded = model if isinstance(model, Model) else load_model(model)
    if config.method.needs == "prior":
        loaded = with_prior(loaded, config.prior.prior, config.prior.prior_network)
        loaded.require_prior()
    return loaded


def _prepare(
    config: Config, model: Model | None, whole: Recording, score: Score, start_s: float, end_s: float | None
) -> _Prepared:
    given, sources = preprocess(config, model, whole, score, start_s, end_s), config.sources
    score = with_source_models(given.score, sources.accompaniment)
    missing = missing_player(given.repaired.mono, score, given.tuning_cents, start_s, sources.rest)
    sounding = tuple(part.take(part.mark("played")) for part in score.parts)
    timeline = lay_out(model, given.mono, sounding, given.tuning_cents, config.sampling.overlap_frames)
    timeline.score.pitch[:] += given.drift_cents(timeline.grid.time_s(timeline.frames)) / 100
    rest = sources.accompaniment and (sources.rest or bool(missing))
    timeline = dataclasses.replace(
        timeline,
        rest=rest,
        even_segments=config.sampling.even_segments,
        missing_s=given.damage.missing_s,
        degradation=given.damage.degradation(timeline.gain_db),
    )
    if sources.accompaniment and config.method.listens:
        timeline.score.pitch[:] += sung_cents(given.repaired.mono, timeline) / 100
    warnings = (*given.warnings, *missing, *config.warnings, *unknown_instrument_notices(model, score))
    warnings = tuple(dict.fromkeys(warnings))
    return _Prepared(given.recording, given.repaired, score, start_s, warnings, timeline, bool(missing))


def _with_acoustics(config: Config, model: Model | None, job: _Prepared) -> _Prepared:
    """And with a missing player's line, which is listened for in that room."""
    timeline = with_acoustics(config, model, job.timeline)
    if job.incomplete and timeline.rest and config.postprocessing.refine:
        line = transcribed(unscored_power(config, model, timeline), timeline.grid)
        if len(line.pitch):
            wider = with_line(model, timeline, line)
            more = missing_player(job.repaired.mono, Score(wider.parts), timeline.tuning_cents, 0.0, True)
            timeline = with_acoustics(config, model, dataclasses.replace(wider, rest=bool(more)))
    return dataclasses.replace(job, timeline=timeline)


def _describe_room(acoustics: Acoustics, gain_db: float) -> dict[str, float]:
    room = (
        {"reverb_db": acoustics.reverb_db, "decay_s": acoustics.decay_s}
        if acoustics.reverb_db > DRY_DB
        else {}
    )
    floors = zip(KNOTS_HZ, acoustics.floor_db, strict=True)
    room |= {f"noise_db_at_{hz:.0f}_hz": db - gain_db for hz, db in floors if db > DRY_DB}
    return {name: round(float(value), 2) for name, value in room.items()}


def _finish(
    config: Config, model: Model | None, refiner: Any, job: _Prepared, results: list[Arrays]
) -> Estimate:
    timeline, outputs = job.timeline, config.method.outputs
    unscored = timeline.parts[len(job.score.parts) :]
    score = dataclasses.replace(job.score, parts=(*job.score.parts, *unscored))
    joined = {name: timeline.joined([x[name] for x in results], axis=2) for name in outputs}
    with full_precision():
        f0_hz, loudness_db, timbre = (
            x[:, timeline.rows] for x in config.method.read(joined, model, timeline)
        )
    if not all(np.isfinite(x).all() for x in (f0_hz, loudness_db, timbre)):
        raise InputError(
            f"{job.recording.name}: the estimate diverged. Lower guidance_weight, or use another method."
        )
    highest = [voices[0] for voices in score.players]

    def rendered(gain_db: float) -> Estimate:
        draws = SynthParams(
            f0_hz.clip(1, timeline.grid.rate_hz / 2), loudness_db - np.float32(gain_db), timbre
        )
        result = Estimate(
            **voice_fields(score, SynthParams(*(x.mean(0) for x in draws))),
            audio=np.broadcast_to(np.float32(0), (len(highest), len(timeline.mono))),
            envelope_db=timeline.acoustics.envelope_db,
            grid=timeline.grid,
            room=_describe_room(timeline.acoustics, gain_db),
            recording=job.recording,
            start_s=job.start_s,
            missing_s=timeline.missing_s,
            tuning_cents=timeline.tuning_cents,
            gain_db=gain_db,
            seed=config.sampling.seed,
            draws=SynthParams(*(x[:, highest] for x in draws)) if len(f0_hz) > 1 else None,
            model=model,
            settings=config.record,
            diagnostics={
                name.removeprefix(DIAGNOSTIC): np.stack([x[name] for x in results])
                for name in results[0]
                if name not in outputs
            },
        )
        return render(finalized(result))

    result = rendered(timeline.gain_db)
    if not config.method.listens:
        result = rendered(
            timeline.gain_db + float(20 * np.log10(result.audio.sum(0).std() / timeline.mono.std()))
        )
    # The paper's loss fits too loosely for its misfit to say anything of the score, and a missing
    # player's partials would pass for other octaves.
    unsure = isinstance(config.likelihood, Multiscale) or timeline.rest or unscored
    doubts = () if unsure else doubtful_notes(dataclasses.replace(result, recording=job.repaired))
    result = refined(result, timeline, refiner) if refiner else result
    result = without_line(result, config.sources.rest) if unscored else result
    return dataclasses.replace(assessed(result, config.method.calibrated), warnings=job.warnings + doubts)


def run(
    config: Config,
    inputs: Sequence[tuple[Recording, Score]],
    model: ModelLike = None,
    excerpt_s: tuple[float, float | None] = (0.0, None),
    progress: bool = False,
    resume: Path | None = None,
    programs: Path | None = None,
) -> list[Estimate]:
    """Estimates of inputs that are already read. Their segments share batches, and so their `timing`.

    Finished segments are kept in the folder `resume`, and traced programs in `programs`.
    """
    loaded, refiner = model_for(config, model), None
    if config.postprocessing.refine and config.method.listens:
        refiner = (loaded or (model if isinstance(model, Model) else load_model(model))).refiner
    began_s, compiled_s = time.perf_counter(), compile_seconds()
    with stage("aligning"):
        jobs = [_prepare(config, loaded, *pair, *excerpt_s) for pair in inputs]
    # Neither the user's code nor a callback can be stored.
    ticks = progress and is_long(config)
    kept = None if config.own_code or ticks else programs
    with keeping_programs(kept):
        with (
            stage("the room"),
            compiling_ahead(config, loaded, jobs[0].timeline) if kept else contextlib.nullcontext(),
        ):
            jobs = [_with_acoustics(config, loaded, job) for job in jobs]
        timelines, estimates = [job.timeline for job in jobs], []
        at_once = per_device(config, loaded, timelines) * jax.local_device_count()
        with progress_bar(
            sum(len(x.starts) for x in timelines), config.method.steps, at_once, progress
        ) as bar:
            with stage("sampling"):
                results = bar.counting(solve_segments(config, loaded, timelines, ticks, resume))
            for job in jobs:
                with stage("sampling"):
                    found = list(itertools.islice(results, len(job.timeline.starts)))
                with stage("synthesizing"):
                    estimates.append(_finish(config, loaded, refiner, job, found))
    compile_s = compile_seconds() - compiled_s
    timing = {"compile_s": compile_s, "run_s": time.perf_counter() - began_s - compile_s}
    return [dataclasses.replace(result, timing=timing) for result in estimates]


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
    estimator: Callable[..., Any] | None = None,
    **settings: Any,
) -> Estimate:
    """Each player's pitch, loudness and timbre.

    `mixture` is a path, or an array [samples] or [samples, channels] at `sample_rate_hz`. `score` is a path,
    a list of paths with one per player, or a PrettyMIDI; `instruments` has a name for each player. `model`
    is as in `load_model`, or a loaded one. `start_s` and `end_s` bound an excerpt.
    `settings` are those of docs/estimating.md, such as `method="harmonic"`.
    A `method` or an `estimator` of your own is described in docs/extending.md.
    """
    config = configure(settings | {"estimator": estimator})
    inputs = read_recording(mixture, rate_hz=sample_rate_hz), read_score(score, instruments)
    return run(config, [inputs], model, (start_s, end_s), progress)[0]


def estimate_many(
    pairs: Iterable[tuple[Any, Any]],
    *,
    instruments: Sequence[str] | None = None,
    model: ModelLike = None,
    sample_rate_hz: int = SAMPLE_RATE_HZ,
    start_s: float = 0.0,
    end_s: float | None = None,
    progress: bool = False,
    **settings: Any,
) -> list[Estimate]:
    """`estimate` for several (mixture, score) pairs, whose segments fill the devices' batches together."""
    config = configure(settings)
    inputs = [(read_recording(m, rate_hz=sample_rate_hz), read_score(s, instruments)) for m, s in pairs]
    return run(config, inputs, model, (start_s, end_s), progress) if inputs else []


def make_problems(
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
) -> list[Problem]:
    """What `estimate` gives its method, from the same arguments: a `Problem` for each 12 s segment.

    The score is aligned, and the room and any accompaniment are fitted. The problems have one shape.
    """
    config = configure(settings)
    inputs = (read_recording(mixture, rate_hz=sample_rate_hz), read_score(score, instruments))
    loaded = model_for(config, model)
    timeline = with_acoustics(config, loaded, _prepare(config, loaded, *inputs, start_s, end_s).timeline)
    fitted = with_accompaniment(
        config, loaded, map(timeline.segment, timeline.starts), per_device(config, loaded, [timeline])
    )
    shared = problem_of(config, jax.device_put(loaded)).replace(gain_db=timeline.gain_db)
    return [
        shared.replace(segment=jax.device_put(segment), start_s=start_s + start * timeline.grid.frame_s)
        for start, (segment, _) in zip(timeline.starts, fitted, strict=True)
    ]
