"""Estimates each player's pitch, loudness and timbre from a recording and its score."""

import sys
import typing

from absl import flags

from ddspmm_jax.core.config import updated, with_assignments
from ddspmm_jax.pipeline.settings import Settings

_CHOICES = {
    "method": "guided is the paper's Proposed, fit its DDSPMM, separate its SS-DDSP; harmonic has no model.",
    "sampler": "For guided: ours, the paper's printed rule, or the rule in its authors' code.",
    "align": "Whether to move the score onto the recording's timing.",
}


def define(values: flags.FlagValues) -> None:
    flags.DEFINE_string("mixture", None, "The recording: WAV, FLAC, OGG, MP3 or AIFF.", values, required=True)
    flags.DEFINE_string(
        "score", None, "MIDI or MusicXML, or one file per source, with commas.", values, required=True
    )
    flags.DEFINE_string("out", None, "Folder for the result.", values, required=True)
    flags.DEFINE_list("instruments", None, "One per source. By default they are read from the score.", values)
    for name, meaning in _CHOICES.items():
        choices = typing.get_args(typing.get_type_hints(Settings)[name])
        flags.DEFINE_enum(name, getattr(Settings, name), choices, meaning, values)
    flags.DEFINE_integer("steps", None, "Overrides the method's own count.", 1, None, values)
    flags.DEFINE_string("model", None, "A model folder. By default the shipped one.", values)
    flags.DEFINE_integer(
        "samples", 1, "With more than 1, writes the mean and spread of that many draws.", None, None, values
    )
    flags.DEFINE_integer("seed", 0, "The same seed gives the same result.", None, None, values)
    flags.DEFINE_float("start", 0.0, "Start of an excerpt, in seconds.", None, None, values)
    flags.DEFINE_float("end", None, "End of an excerpt, in seconds.", None, None, values)
    flags.DEFINE_multi_string("set", [], "Changes another setting, as in room=false.", values)
    flags.DEFINE_bool("progress", True, "Shows a progress bar.", values)


def print_warnings(warnings: tuple[str, ...]) -> None:
    for warning in warnings:
        print(f"ddspmm: warning: {warning}", file=sys.stderr)


def run(values: flags.FlagValues) -> None:
    from ddspmm_jax.io.audio.recording import read_recording
    from ddspmm_jax.io.results.folder import ESTIMATE_FILES, check_writable
    from ddspmm_jax.io.scores.reading import read_score

    named = {name: values[name].value for name in (*_CHOICES, "samples", "seed")} | {
        "steps": values.steps or 0
    }
    settings = with_assignments(updated(Settings(), named), values.set)
    check_writable(values.out, ESTIMATE_FILES)
    score = read_score(values.score, values.instruments)
    recording = read_recording(values.mixture)

    from ddspmm_jax.pipeline import run as pipeline
    from ddspmm_jax.runtime.compiling import cache_folder, use_compilation_cache

    use_compilation_cache()
    excerpt_s, resume = (values.start, values.end), cache_folder() / "unfinished"
    (result,) = pipeline.run(settings, [(recording, score)], values.model, excerpt_s, values.progress, resume)
    print_warnings(result.warnings)
    result.save(values.out)
    print(
        f"Wrote {', '.join(result.labels)} to {values.out}. "
        f"Reference pitch: A = {result.reference_pitch_hz:.1f} Hz. "
        f"Estimated in {result.timing['run_s']:.1f} s, "
        f"after {result.timing['compile_s']:.1f} s of compiling.",
        file=sys.stderr,
    )
