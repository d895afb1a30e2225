"""Synthesizes an estimate, with any edits, or lets the prior perform a score.

An edit is SOURCE:VALUE, where SOURCE is a number from 1 or an instrument. A bare VALUE edits every source.
"""

import dataclasses
import sys
from typing import TYPE_CHECKING

from absl import flags

from ddspmm_jax.cli.estimate import print_warnings
from ddspmm_jax.core.errors import InputError

if TYPE_CHECKING:
    from ddspmm_jax.core.estimate import Estimate

# Flag: (the function's name, help). They apply in this order.
_EDITS = {
    "retune": ("retune", "Pulls intonation toward the score, from 0 to 1, as in 2:0.5."),
    "vibrato": ("scale_vibrato", "Scales vibrato, as in violin:0."),
    "transpose": ("transpose", "Semitones, as in 1:2,3:-12."),
    "instrument": ("change_instrument", "Plays a part on another instrument, as in 1:flute."),
    "gain": ("change_gain", "Decibels, as in 2:-6."),
}


def define(values: flags.FlagValues) -> None:
    flags.DEFINE_string("estimate", None, "A folder that `ddspmm estimate` wrote.", values)
    flags.DEFINE_string("score", None, "A score to perform, in place of --estimate.", values)
    flags.DEFINE_string("out", None, "Folder for the audio.", values, required=True)
    for name, (_, meaning) in _EDITS.items():
        flags.DEFINE_multi_string(name, [], meaning, values)
    flags.DEFINE_multi_string("mute", [], "Sources to silence, as in 1,3.", values)
    flags.DEFINE_float("stretch", 1.0, "Makes the piece this many times as long.", None, None, values)
    flags.DEFINE_list("instruments", None, "With --score: one per source.", values)
    flags.DEFINE_string("model", None, "With --score: a model folder. An estimate carries its own.", values)
    flags.DEFINE_integer(
        "seed", None, "Seed of the noise and the prior. By default the estimate's.", 0, 2**31 - 1, values
    )


def _sources(estimate: "Estimate", name: str) -> list[int]:
    parts = enumerate(estimate.score.parts[voices[0]] for voices in estimate.score.players)
    found = [k for k, part in parts if name.lower() in ("", str(k + 1), part.instrument, estimate.labels[k])]
    if not found:
        raise InputError(f"There is no source {name!r}. Choose from: {', '.join(estimate.labels)}.")
    return found


def _items(texts: list[str]) -> list[str]:
    return [item.strip() for text in texts for item in text.split(",") if item.strip()]


def _number(text: str, flag: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(
            f"--{flag} has {text!r} where a number belongs. Write it as SOURCE:NUMBER."
        ) from None


def run(values: flags.FlagValues) -> None:
    if bool(values.estimate) == bool(values.score):
        raise InputError("Give either --estimate, to synthesize it, or --score, to have it performed.")
    if values.estimate and (values.model or values.instruments):
        raise InputError(
            "An estimate carries its own model and instruments. Use --instrument=1:flute to change one."
        )

    import ddspmm_jax as dm
    from ddspmm_jax.io.results.estimate import save_audio
    from ddspmm_jax.io.results.folder import RENDER_FILES, check_writable
    from ddspmm_jax.runtime.compiling import use_compilation_cache

    check_writable(values.out, RENDER_FILES)
    use_compilation_cache()
    if values.estimate:
        original = dm.load_estimate(values.estimate)
    else:
        original = dm.perform(
            values.score, instruments=values.instruments, model=values.model, seed=values.seed or 0
        )
    result: Estimate = original if values.seed is None else dataclasses.replace(original, seed=values.seed)
    for flag, (function, _) in _EDITS.items():
        for item in _items(getattr(values, flag)):
            name, _, text = item.rpartition(":")
            for source in _sources(original, name):
                result = getattr(dm, function)(
                    result, source, text if flag == "instrument" else _number(text, flag)
                )
    result = dm.stretch(result, values.stretch)
    for name in _items(values.mute):
        for source in _sources(original, name):
            result = dm.mute(result, source)
    print_warnings(result.warnings)
    save_audio(dm.render(result), values.out)
    print(f"Wrote {', '.join(result.labels)} and their mix to {values.out}", file=sys.stderr)
