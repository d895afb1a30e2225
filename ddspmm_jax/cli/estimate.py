"""Estimates each player's pitch, loudness and timbre from a recording and its score."""

import sys
from collections.abc import Sequence
from typing import Any

from absl import flags

from ddspmm_jax.cli import paper
from ddspmm_jax.cli.hosts import define_hosts, join_hosts
from ddspmm_jax.core.config import assignments
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import user_path
from ddspmm_jax.io.results.outputs import OUTPUTS, chosen_outputs
from ddspmm_jax.io.times import parse_time_s, span_in_seconds
from ddspmm_jax.methods import DEFAULT_METHOD, METHODS

_SETTINGS = ("method", "align", "steps", "samples", "seed", "movement", "rest", "missing")


def define(values: flags.FlagValues) -> None:
    """Adds this command's flags to `values`."""
    flags.DEFINE_string("mixture", None, "The recording: an audio file, or a video.", values)
    flags.DEFINE_string("score", None, "MIDI or MusicXML, or one file per source, with commas.", values)
    flags.DEFINE_string("manifest", None, "Instead of those two, a CSV file of name, mixture, score.", values)
    flags.DEFINE_string("out", None, "Folder for the result.", values, required=True)
    flags.DEFINE_list("outputs", None, f"What to write, if not all of: {', '.join(OUTPUTS)}.", values)
    flags.DEFINE_list("instruments", None, "One per source. By default they are read from the score.", values)
    methods = f"<{'|'.join(METHODS)}>, or the dotted path of your own."
    flags.DEFINE_string("method", DEFAULT_METHOD, methods, values)
    flags.DEFINE_enum("align", "auto", ["auto", "always", "never"], "Whether to retime the score.", values)
    flags.DEFINE_integer("steps", None, "Overrides the method's own count.", 1, None, values)
    flags.DEFINE_string("model", None, "A folder, hf://OWNER/NAME, shipped or shipped_paper.", values)
    flags.DEFINE_integer(
        "samples", 1, "With more than 1, writes the mean and spread of that many draws.", None, None, values
    )
    flags.DEFINE_integer("seed", 0, "The same seed gives the same result.", None, None, values)
    flags.DEFINE_string("start", "0", "Start of an excerpt, in seconds or as 1:30.5.", values)
    flags.DEFINE_string("end", None, "End of an excerpt, in seconds or as 1:30.5.", values)
    flags.DEFINE_integer("movement", None, "Of the score, from 1. By default it is found.", 0, None, values)
    flags.DEFINE_bool("rest", False, "Sound that is not in the score goes to stems/rest.wav.", values)
    flags.DEFINE_multi_string("missing", [], "Seconds to leave out, as in 5:6 or 0:05-0:06.", values)
    flags.DEFINE_multi_string("set", [], "Changes another setting, as in room=false.", values)
    flags.DEFINE_bool("progress", True, "Shows a progress bar.", values)
    paper.define_paper(values, __name__)
    define_hosts(values, __name__)


def print_warnings(warnings: Sequence[str]) -> None:
    """Each on a line of the standard error."""
    for warning in warnings:
        print(f"ddspmm: warning: {warning}", file=sys.stderr)


def _check(values: flags.FlagValues) -> None:
    for name in ("mixture", "score"):
        if bool(values[name].value) == bool(values.manifest):
            cause = "does not go with --manifest" if values.manifest else "is needed, or else --manifest"
            raise InputError(f"--{name} {cause}. See `ddspmm estimate --help`.")
    if values.manifest and values.missing:
        raise InputError("--missing marks one recording, so it does not go with --manifest.")
    if not values.manifest and (values.coordinator or values.processes):
        raise InputError("Several processes share the jobs of a --manifest. One recording takes one.")


def _settings(values: flags.FlagValues) -> dict[str, Any]:
    settings = {name: values[name].value for name in _SETTINGS if values[name].present}
    if values.missing:
        settings["missing"] = [span_in_seconds(span, "--missing") for span in values.missing]
    of_paper = paper.SETTINGS | {"method": paper.METHOD} if values.paper else {}
    return of_paper | settings | assignments(values.set)


def _print_outcome(outcome: Any) -> None:
    cause = f": {outcome.message}" if outcome.status == "failed" else "."
    print(f"ddspmm: {outcome.name!r} {outcome.status}{cause}", file=sys.stderr)


def run(values: flags.FlagValues) -> None:
    """Estimates one recording, or a manifest's."""
    _check(values)
    start_s = parse_time_s(values.start, "--start")
    end_s = None if values.end is None else parse_time_s(values.end, "--end")
    out = user_path(values.out)
    outputs = chosen_outputs(values.outputs)
    host = join_hosts(values)

    from ddspmm_jax.jobs.manifest import Job, read_jobs
    from ddspmm_jax.jobs.running import Options, run_job, run_manifest

    model = values.model or (paper.MODEL if values.paper else None)
    options = Options(_settings(values), model, outputs, values.progress, print_warnings)
    instruments = None if values.instruments is None else tuple(values.instruments)
    job = Job("", values.mixture, values.score, instruments, start_s, end_s)
    if not values.manifest:
        result = run_job(job, out, options)
        print(
            f"Wrote {', '.join(result.labels)} to {values.out}. "
            f"Reference pitch: A = {result.reference_pitch_hz:.1f} Hz. "
            f"Estimated in {result.timing['run_s']:.1f} s, "
            f"after {result.timing['compile_s']:.1f} s of compiling.",
            file=sys.stderr,
        )
        return

    jobs, notices = read_jobs(values.manifest, job)
    print_warnings((*notices, *(job.fault for job in jobs if job.fault)))
    done = sum(outcome.status == "done" for outcome in run_manifest(jobs, out, options, host, _print_outcome))
    print(f"{done} of {len(jobs)} jobs are done. See {out / 'summary.csv'}.", file=sys.stderr)
    if done < len(jobs):
        sys.exit(1)
