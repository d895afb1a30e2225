"""Estimates each player's pitch, loudness and timbre from a recording and its score."""

import sys

from absl import flags

from ddspmm_jax.core.config import assignments
from ddspmm_jax.methods import METHODS

_SETTINGS = ("method", "sampler", "align", "steps", "samples", "seed")


def define(values: flags.FlagValues) -> None:
    flags.DEFINE_string("mixture", None, "The recording: WAV, FLAC, OGG, MP3 or AIFF.", values, required=True)
    flags.DEFINE_string(
        "score", None, "MIDI or MusicXML, or one file per source, with commas.", values, required=True
    )
    flags.DEFINE_string("out", None, "Folder for the result.", values, required=True)
    flags.DEFINE_list("instruments", None, "One per source. By default they are read from the score.", values)
    methods = f"<guided|{'|'.join(METHODS)}>, or the dotted path of your own. guided is the paper's Proposed."
    flags.DEFINE_string("method", "guided", methods, values)
    flags.DEFINE_string(
        "sampler", "fast", "For guided: ours, the printed rule (paper), or its authors' (authors).", values
    )
    flags.DEFINE_enum("align", "auto", ["auto", "always", "never"], "Whether to retime the score.", values)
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
    from ddspmm_jax.pipeline.settings import configure

    plan = configure(
        {name: values[name].value for name in _SETTINGS if values[name].present} | assignments(values.set)
    )
    check_writable(values.out, ESTIMATE_FILES)
    score = read_score(values.score, values.instruments)
    recording = read_recording(values.mixture)

    from ddspmm_jax.pipeline import run as pipeline
    from ddspmm_jax.runtime.compiling import cache_folder, use_compilation_cache

    use_compilation_cache()
    excerpt_s, resume = (values.start, values.end), cache_folder() / "unfinished"
    (result,) = pipeline.run(plan, [(recording, score)], values.model, excerpt_s, values.progress, resume)
    print_warnings(result.warnings)
    result.save(values.out)
    print(
        f"Wrote {', '.join(result.labels)} to {values.out}. "
        f"Reference pitch: A = {result.reference_pitch_hz:.1f} Hz. "
        f"Estimated in {result.timing['run_s']:.1f} s, "
        f"after {result.timing['compile_s']:.1f} s of compiling.",
        file=sys.stderr,
    )
