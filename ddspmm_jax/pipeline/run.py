"""Recordings and scores in, estimates out."""

import dataclasses
import itertools
import os
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ddspmm_jax.alignment import match_score
from ddspmm_jax.core.config import updated
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.estimate import voice_fields
from ddspmm_jax.core.grid import HOP_SAMPLES, SAMPLE_RATE_HZ
from ddspmm_jax.core.score import ANY_INSTRUMENT, Score
from ddspmm_jax.core.signals import Recording, SynthParams
from ddspmm_jax.dsp.room import DRY_DB, KNOTS_HZ, Acoustics
from ddspmm_jax.io.audio.recording import read_excerpt, read_recording
from ddspmm_jax.io.models import load_model
from ddspmm_jax.io.results.estimate import Estimate
from ddspmm_jax.io.scores.reading import read_score
from ddspmm_jax.methods import method as methods
from ddspmm_jax.methods.separate import read_separated
from ddspmm_jax.pipeline.doubts import doubtful_notes
from ddspmm_jax.pipeline.settings import Settings
from ddspmm_jax.pipeline.synthesis import synthesize_piece
from ddspmm_jax.runtime.batching import map_segments, segments_per_device
from ddspmm_jax.runtime.compiling import compile_seconds
from ddspmm_jax.runtime.progress import LONG_SCAN_STEPS, progress_bar
from ddspmm_jax.runtime.resume import resumed
from ddspmm_jax.scene.timeline import Timeline, lay_out
from ddspmm_jax.sources.ddsp.model import Model, fingerprint

ModelLike = Model | str | os.PathLike[str] | None


@dataclasses.dataclass(frozen=True)
class _Job:
    """A recording that is ready for its segments to be estimated."""

    recording: Recording
    score: Score
    start_s: float
    tuning_cents: float
    warnings: tuple[str, ...]
    piece: Timeline


def unknown_instrument_notices(model: Model | None, score: Score) -> tuple[str, ...]:
    names = dict.fromkeys(
        part.instrument for part in score.parts if model and not model.label(part.instrument)
    )
    return tuple(
        f'The model has not learned the {name}, so it uses "any" instrument.'
        for name in names
        if name != ANY_INSTRUMENT
    )


def _model_for(settings: Settings, model: ModelLike) -> Model | None:
    if settings.samples > 1 and settings.method != "guided":
        raise InputError(
            f"The method {settings.method} draws no samples. Use --method=guided, or --samples=1."
        )
    if settings.method == "harmonic":
        return None
    loaded = model if isinstance(model, Model) else load_model(model)
    if settings.method == "guided":
        loaded.require_prior()
    return loaded


def _prepare(
    settings: Settings,
    model: Model | None,
    whole: Recording,
    score: Score,
    start_s: float,
    end_s: float | None,
) -> _Job:
    # The score is of the whole recording, so it is aligned before the excerpt is cut.
    excerpt = whole
    if start_s or end_s is not None:
        excerpt = read_excerpt(whole, start_s, end_s)
    match = match_score(whole.mono, score, align=settings.align)
    played = match.score.excerpt(start_s, start_s + len(excerpt.mono) / SAMPLE_RATE_HZ)
    parts = played.parts
    if not any(len(part.pitch) for part in parts):
        raise InputError(
            f"{whole.name}: the score has no note in this stretch of it. Check --start, --end and --align."
        )
    # The score's own row is the baseline, so it is told the key but not the fine tuning.
    fine = settings.tuning and settings.method != "score"
    tuning_cents = float(match.tuning_cents if fine else 100 * round(match.tuning_cents / 100))
    warnings = (*match.warnings, *whole.notices, *score.notices, *unknown_instrument_notices(model, score))
    piece = lay_out(model, excerpt.mono, parts, tuning_cents, settings.overlap_frames)
    return _Job(excerpt, played, start_s, tuning_cents, tuple(dict.fromkeys(warnings)), piece)


def _with_acoustics(settings: Settings, model: Model | None, job: _Job) -> _Job:
    """Fitted once and then frozen, so that segments stay independent."""
    piece, envelope = job.piece, settings.envelope and model is not None
    if not settings.phase_free or not (settings.room or envelope):
        return job
    probe = (piece.segment(piece.busiest_start()),)
    (acoustics,) = map_segments(methods.fit_acoustics, model, [probe], 1, room=settings.room)
    acoustics = acoustics._replace(envelope_db=acoustics.envelope_db * np.float32(envelope))
    return dataclasses.replace(job, piece=dataclasses.replace(piece, acoustics=acoustics))


def _segment_results(
    settings: Settings,
    model: Model | None,
    pieces: list[Timeline],
    progress: bool,
    resume: Path | None,
    estimator: methods.Estimator | None,
) -> Iterator[np.ndarray]:
    """For each segment of each piece: separated audio, or [samples, sources, frames, columns]."""
    places = [(piece, start) for piece in pieces for start in piece.starts]
    per_device = segments_per_device(model, settings, max(len(piece.labels) for piece in pieces))
    # What the device's program does not depend on must not make it compile again.
    program = dataclasses.replace(
        settings, seed=0, align="auto", tuning=True, overlap_frames=0, memory_gb=0.0
    )
    ticks = progress and settings.step_count * settings.samples >= LONG_SCAN_STEPS

    def compute(numbers: Sequence[int]) -> Iterator[np.ndarray]:
        for _, group in itertools.groupby((places[n] for n in numbers), lambda place: len(place[0].labels)):
            if settings.method == "separate":
                segments = ((piece.segment(start),) for piece, start in group)
                yield from map_segments(
                    methods.separate, model, segments, per_device, steps=settings.step_count
                )
                continue
            items = (
                (piece.segment(start), np.array([settings.seed, start], np.int32)) for piece, start in group
            )
            for found in map_segments(
                methods.estimate_segment,
                model,
                items,
                per_device,
                settings=program,
                ticks=ticks,
                estimator=estimator,
            ):
                yield np.concatenate([found.f0_hz[..., None], found.loudness_db[..., None], found.timbre], -1)

    results = compute(range(len(places)))
    if resume:
        inputs = fingerprint([model, [(p.mono, p.score, p.labels, p.acoustics) for p in pieces]])
        results = resumed(resume, f"{settings}{inputs}", len(places), compute)
    with progress_bar(
        len(places), settings.step_count, per_device * jax.local_device_count(), progress
    ) as bar:
        for result in results:
            bar.segment_done()
            yield result


def _summarize(draws: np.ndarray) -> tuple[SynthParams, tuple[np.ndarray, np.ndarray] | None]:
    """The mean of the draws, and the standard deviations of pitch in cents and of loudness."""
    mean = draws.mean(0)
    params = SynthParams(np.clip(mean[..., 0], 1.0, SAMPLE_RATE_HZ / 2), mean[..., 1], mean[..., 2:])
    if len(draws) == 1:
        return params, None
    return params, ((1200 * np.log2(draws[..., 0])).std(0, ddof=1), draws[..., 1].std(0, ddof=1))


def _describe_room(acoustics: Acoustics, gain_db: float) -> dict[str, float]:
    room = (
        {"reverb_db": acoustics.reverb_db, "decay_s": acoustics.decay_s}
        if acoustics.reverb_db > DRY_DB
        else {}
    )
    floors = zip(KNOTS_HZ, acoustics.floor_db, strict=True)
    room |= {f"noise_db_at_{hz:.0f}_hz": db - gain_db for hz, db in floors if db > DRY_DB}
    return {name: round(float(value), 2) for name, value in room.items()}


def _finish(settings: Settings, model: Model | None, job: _Job, results: Iterable[np.ndarray]) -> Estimate:
    piece, gain_db, samples = job.piece, job.piece.gain_db, len(job.piece.mono)
    if model and settings.method == "separate":
        sources = zip(piece.joined(results, axis=1, per_frame=HOP_SAMPLES), job.score.parts, strict=True)
        found = [read_separated(model, audio, part, job.tuning_cents) for audio, part in sources]
        params, spread = SynthParams(*map(np.stack, zip(*found, strict=True))), None
    else:
        params, spread = _summarize(piece.joined(results, axis=2))
    if not all(np.isfinite(x).all() for x in params):
        raise InputError(
            f"{job.recording.name}: the estimate diverged. Lower guidance_weight, or use another method."
        )

    def synthesized(gain_db: float) -> tuple[SynthParams, np.ndarray]:
        level = params._replace(loudness_db=params.loudness_db - np.float32(gain_db))
        return level, synthesize_piece(
            model, level, piece.acoustics.envelope_db, gain_db, settings.seed, samples
        )

    at_level, audio = synthesized(gain_db)
    if settings.method == "score":
        gain_db += float(20 * np.log10(audio.sum(0).std() / piece.mono.std()))
        at_level, audio = synthesized(gain_db)
    result = Estimate(
        **voice_fields(job.score, at_level),
        audio=np.add.reduceat(audio, [v[0] for v in job.score.players]),
        envelope_db=piece.acoustics.envelope_db,
        room=_describe_room(piece.acoustics, gain_db),
        recording=job.recording,
        start_s=job.start_s,
        tuning_cents=job.tuning_cents,
        gain_db=gain_db,
        seed=settings.seed,
        spread=spread and tuple(x[[v[0] for v in job.score.players]] for x in spread),
        model=model,
    )
    # The paper's loss fits too loosely for its misfit to say anything of the score.
    return dataclasses.replace(
        result, warnings=job.warnings + (doubtful_notes(result) if settings.phase_free else ())
    )


def run(
    settings: Settings,
    inputs: Sequence[tuple[Recording, Score]],
    model: ModelLike = None,
    excerpt_s: tuple[float, float | None] = (0.0, None),
    progress: bool = False,
    resume: Path | None = None,
    estimator: methods.Estimator | None = None,
) -> list[Estimate]:
    """Estimates of inputs that are already read. Their segments share batches, and so their `timing`."""
    loaded = _model_for(settings, model)
    began_s, compiled_s = time.perf_counter(), compile_seconds()
    jobs = [
        _with_acoustics(settings, loaded, _prepare(settings, loaded, *pair, *excerpt_s)) for pair in inputs
    ]
    results = _segment_results(settings, loaded, [job.piece for job in jobs], progress, resume, estimator)
    estimates = [
        _finish(settings, loaded, job, itertools.islice(results, len(job.piece.starts))) for job in jobs
    ]
    next(results, None)  # lets the bar close and the stored segments go
    compile_s = compile_seconds() - compiled_s
    timing = {"compile_s": compile_s, "run_s": time.perf_counter() - began_s - compile_s}
    used = dataclasses.asdict(settings) | {"steps": settings.step_count}
    if estimator:
        used["estimator"] = getattr(estimator, "__name__", type(estimator).__name__)
    return [dataclasses.replace(result, settings=used, timing=timing) for result in estimates]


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
    estimator: methods.Estimator | None = None,
    **settings: Any,
) -> Estimate:
    """Each player's pitch, loudness and timbre.

    `mixture` is a path, or an array at `sample_rate_hz`. `score` is a path, a list of paths with one per
    source, or a PrettyMIDI. `settings` are those of docs/estimating.md, such as `method="harmonic"`.
    An `estimator` of your own takes the place of the guided sampler: see docs/extending.md.
    """
    chosen = updated(Settings(), settings)
    if estimator and chosen.method != "guided":
        raise InputError(f"An estimator replaces the method, so leave out method={chosen.method!r}.")
    inputs = read_recording(mixture, rate_hz=sample_rate_hz), read_score(score, instruments)
    return run(chosen, [inputs], model, (start_s, end_s), progress, estimator=estimator)[0]


def estimate_many(
    pairs: Iterable[tuple[Any, Any]], *, model: ModelLike = None, progress: bool = False, **settings: Any
) -> list[Estimate]:
    """`estimate` for several (mixture, score) pairs, whose segments fill the devices' batches together."""
    chosen, inputs = updated(Settings(), settings), [(read_recording(m), read_score(s)) for m, s in pairs]
    return run(chosen, inputs, model, progress=progress) if inputs else []
