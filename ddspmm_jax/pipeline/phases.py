"""The three phases of an estimate: prepared on the host, sampled on the device, and finished."""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ddspmm_jax.core.degradation import observed_frames
from ddspmm_jax.core.errors import EstimateDiverged
from ddspmm_jax.core.estimate import voice_fields
from ddspmm_jax.core.grid import GRID
from ddspmm_jax.core.makeup import makeup_db, with_gain
from ddspmm_jax.core.score import ANY_INSTRUMENT, Part, Score
from ddspmm_jax.core.signals import Recording, SynthParams
from ddspmm_jax.dsp.room import DRY_DB, KNOTS_HZ, Acoustics
from ddspmm_jax.io.audio.recording import Stretch
from ddspmm_jax.io.results.estimate import Estimate
from ddspmm_jax.methods.solve import DIAGNOSTIC
from ddspmm_jax.pipeline.confidence import assessed
from ddspmm_jax.pipeline.doubts import doubtful_notes
from ddspmm_jax.pipeline.missing_line import transcribed, with_line, without_line
from ddspmm_jax.pipeline.preprocessing import Preprocessed, preprocess
from ddspmm_jax.pipeline.refining import refined
from ddspmm_jax.pipeline.settings import Config
from ddspmm_jax.pipeline.singing import sung_cents
from ddspmm_jax.pipeline.solving import (
    Place,
    batch_size,
    by_shape,
    compile_method,
    is_long,
    solve_segments,
    unscored_power,
    with_acoustics,
)
from ddspmm_jax.pipeline.synthesis import render
from ddspmm_jax.pipeline.unscored import missing_player
from ddspmm_jax.pipeline.voices import finalized, with_source_models
from ddspmm_jax.refinement.correcting import compile_corrections
from ddspmm_jax.runtime.precision import full_precision
from ddspmm_jax.runtime.programs import keeping_programs
from ddspmm_jax.runtime.progress import progress_bar
from ddspmm_jax.runtime.resume import Arrays, SegmentStore
from ddspmm_jax.runtime.stages import stage
from ddspmm_jax.scene.timeline import Timeline, lay_out
from ddspmm_jax.scene.waveform import Multiscale
from ddspmm_jax.sources.base import Power
from ddspmm_jax.sources.ddsp.model import Model, fingerprint

for _result in (SynthParams, Acoustics, Power):  # what the stored programs return
    jax.export.register_namedtuple_serialization(_result, serialized_name=f"ddspmm_jax.{_result.__name__}")


@dataclasses.dataclass(frozen=True)
class Prepared:
    """A recording that is ready for its segments to be estimated."""

    config: Config
    recording: Recording
    repaired: Recording
    score: Score
    start_s: float
    warnings: tuple[str, ...]
    timeline: Timeline
    incomplete: bool  # whether the score seems to lack a player
    resume: Path | None  # where finished segments are kept
    results: Sequence[Arrays] = ()  # of each segment, once it is `sampled`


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


def _makeup_db(
    config: Config, model: Model | None, given: Preprocessed, parts: tuple[Part, ...]
) -> np.ndarray | None:
    """None where there is none, or where it could not be taken off again."""
    if not (config.preprocessing.makeup_gain and config.method.listens):
        return None
    tone_follows_level = model and model.preset.autoencoder.network == "recurrent"
    if tone_follows_level or (given.damage.clip_level and not given.damage.declip):
        return None
    grid = model.grid if model else GRID
    observed = observed_frames(grid.frame_count(len(given.mono)), given.damage.missing_s, grid)
    gain_db = makeup_db(given.mono, parts, observed, grid)
    return gain_db if gain_db.any() else None


@stage("aligning")
def prepare(
    config: Config,
    model: Model | None,
    source: Recording | Stretch,
    score: Score,
    start_s: float = 0.0,
    end_s: float | None = None,
    resume: Path | None = None,
) -> Prepared:
    given, sources = preprocess(config, model, source, score, start_s, end_s), config.sources
    score = with_source_models(given.score, sources.accompaniment)
    missing = missing_player(given.repaired.mono, score, given.tuning_cents, start_s, sources.rest)
    sounding = tuple(part.take(part.mark("played")) for part in score.parts)
    gain_db = _makeup_db(config, model, given, sounding)
    mono = given.mono if gain_db is None else with_gain(given.mono, gain_db, model.grid if model else GRID)
    timeline = lay_out(model, mono, sounding, given.tuning_cents, config.sampling.overlap_frames)
    timeline.score.pitch[:] += given.drift_cents(timeline.grid.time_s(timeline.frames)) / 100
    rest = sources.accompaniment and (sources.rest or bool(missing))
    timeline = dataclasses.replace(
        timeline,
        rest=rest,
        makeup_db=gain_db,
        even_segments=config.sampling.even_segments,
        missing_s=given.damage.missing_s,
        degradation=given.damage.degradation(timeline.gain_db),
    )
    if sources.accompaniment and config.method.listens:
        timeline.score.pitch[:] += sung_cents(given.repaired.mono, timeline) / 100
    warnings = (*given.warnings, *missing, *config.warnings, *unknown_instrument_notices(model, score))
    warnings = tuple(dict.fromkeys(warnings))
    return Prepared(
        config, given.recording, given.repaired, score, start_s, warnings, timeline, bool(missing), resume
    )


def _with_missing_line(model: Model | None, job: Prepared, timeline: Timeline) -> Prepared:
    """`timeline` has its room, in which a missing player's line is listened for."""
    config = job.config
    if job.incomplete and timeline.rest and config.postprocessing.refine:
        line = transcribed(unscored_power(config, model, timeline), timeline.grid)
        if len(line.pitch):
            wider = with_line(model, timeline, line)
            more = missing_player(job.repaired.mono, Score(wider.parts), timeline.tuning_cents, 0.0, True)
            (timeline,) = with_acoustics(config, model, [dataclasses.replace(wider, rest=bool(more))])
    return dataclasses.replace(job, timeline=timeline)


@contextlib.contextmanager
def keeping_own_programs(config: Config, folder: Path | None, progress: bool) -> Iterator[bool]:
    """Yields whether traced programs are kept in `folder`. Neither the user's code nor a callback can be."""
    kept = None if config.own_code or (progress and is_long(config)) else folder
    with keeping_programs(kept):
        yield kept is not None


def _places(jobs: Sequence[Prepared]) -> list[Place]:
    return [Place(job.timeline, start) for job in jobs for start in job.timeline.starts]


def _compile_ahead(model: Model | None, refiner: Any, jobs: Sequence[Prepared]) -> None:
    """The later programs, on other threads while the room is fitted. A fault shows when they are needed."""
    pool, places, first = ThreadPoolExecutor(2), _places(jobs), jobs[0]
    pool.submit(compile_method, first.config, model, [places[k] for k in by_shape(places)])
    if refiner and not first.incomplete and first.timeline.grid == GRID:
        pool.submit(compile_corrections, refiner, first.score, first.timeline.rest)
    pool.shutdown(wait=False)


def _store(model_digest: str, job: Prepared) -> SegmentStore:
    timeline, inputs = job.timeline, job.config.identity
    if job.resume:
        inputs += fingerprint(
            [timeline.mono, timeline.mask, timeline.score, timeline.labels, timeline.acoustics]
        )
        inputs += model_digest
    return SegmentStore(job.resume, inputs, len(timeline.starts))


def sampled(
    model: Model | None, refiner: Any, jobs: Sequence[Prepared], progress: bool, compile_ahead: bool
) -> list[Prepared]:
    """With their rooms and `results`. As they share batches, only their preprocessing may differ."""
    config = jobs[0].config
    with stage("the room"):
        if compile_ahead:
            _compile_ahead(model, refiner, jobs)
        timelines = with_acoustics(config, model, [job.timeline for job in jobs])
        jobs = [_with_missing_line(model, *pair) for pair in zip(jobs, timelines, strict=True)]
    digest = model.digest if model and any(job.resume for job in jobs) else ""
    stores, places = [_store(digest, job) for job in jobs], _places(jobs)
    homes = [
        (store, k) for store, job in zip(stores, jobs, strict=True) for k in range(len(job.timeline.starts))
    ]
    order = [k for k in by_shape(places) if homes[k][1] not in homes[k][0].found]
    at_once = batch_size(config, model, timelines) * jax.local_device_count()
    with stage("sampling"), progress_bar(len(order), config.method.steps, at_once, progress) as bar:
        missing = config, model, [places[k] for k in order], progress and is_long(config)
        compile_method(*missing)
        bar.restart()
        results = solve_segments(*missing)
        for (store, number), result in zip((homes[k] for k in order), bar.counting(results), strict=True):
            store.keep(number, result)
    return [
        dataclasses.replace(job, results=[store.found[k] for k in sorted(store.found)])
        for job, store in zip(jobs, stores, strict=True)
    ]


def _diagnostics(results: Sequence[Arrays]) -> Arrays:
    """[segments, ...] by name. They are zero for a segment in which no line sounds."""
    fullest = max(results, key=len)
    return {
        name.removeprefix(DIAGNOSTIC): np.stack([x.get(name, np.zeros_like(like)) for x in results])
        for name, like in fullest.items()
        if name.startswith(DIAGNOSTIC)
    }


def _describe_room(acoustics: Acoustics, gain_db: float) -> dict[str, float]:
    room = (
        {"reverb_db": acoustics.reverb_db, "decay_s": acoustics.decay_s}
        if acoustics.reverb_db > DRY_DB
        else {}
    )
    floors = zip(KNOTS_HZ, acoustics.floor_db, strict=True)
    room |= {f"noise_db_at_{hz:.0f}_hz": db - gain_db for hz, db in floors if db > DRY_DB}
    return {name: round(float(value), 2) for name, value in room.items()}


def _check_finite(job: Prepared, *arrays: np.ndarray) -> None:
    if not all(np.isfinite(x).all() for x in arrays):
        raise EstimateDiverged(
            f"{job.recording.name}: the estimate diverged. Lower guidance_weight, or use another method."
        )


@stage("synthesizing")
def finish(model: Model | None, refiner: Any, job: Prepared) -> Estimate:
    config, timeline, results, outputs = job.config, job.timeline, job.results, job.config.method.outputs
    unscored = timeline.parts[len(job.score.parts) :]
    score = dataclasses.replace(job.score, parts=(*job.score.parts, *unscored))
    joined = {name: timeline.joined([x[name] for x in results], axis=2) for name in outputs}
    with full_precision():
        f0_hz, loudness_db, timbre = (
            x[:, timeline.rows] for x in config.method.read(joined, model, timeline)
        )
    _check_finite(job, f0_hz, loudness_db, timbre)
    if timeline.makeup_db is not None:
        loudness_db = loudness_db - timeline.makeup_db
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
            diagnostics=_diagnostics(results),
        )
        return render(finalized(result))

    result = rendered(timeline.gain_db)
    _check_finite(job, np.einsum("pn,pn->p", result.audio, result.audio))  # finite curves can still overflow
    if not config.method.listens:
        result = rendered(
            timeline.gain_db + float(20 * np.log10(result.audio.sum(0).std() / timeline.mono.std()))
        )
    # The paper's loss fits too loosely for its misfit to say anything of the score, and a missing
    # player's partials would pass for other octaves.
    unsure = isinstance(config.likelihood, Multiscale) or timeline.rest or unscored
    with ThreadPoolExecutor(1) as pool:
        doubts = pool.submit(
            lambda x: () if unsure else doubtful_notes(x), dataclasses.replace(result, recording=job.repaired)
        )
        result = refined(result, timeline, refiner) if refiner else result
    result = without_line(result, config.sources.rest) if unscored else result
    return dataclasses.replace(
        assessed(result, config.method.calibrated), warnings=job.warnings + doubts.result()
    )
