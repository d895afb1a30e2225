"""Prints the paper's table for pieces with stems. After any stop, the same command goes on."""

from pathlib import Path

from absl import flags

_METHODS = "score,separate,fit,fit_tuned,harmonic,paper,paper_sum,authors,fast,reconstruction"


def define(values: flags.FlagValues) -> None:
    flags.DEFINE_string(
        "data", None, "A folder of pieces in URMP's layout, or one piece.", values, required=True
    )
    flags.DEFINE_string("out", None, "Folder for the tables and figures.", values, required=True)
    flags.DEFINE_list("pieces", [], "Only these, by number or composition.", values)
    flags.DEFINE_list(
        "methods", _METHODS, "The rows. A variant is written as authors:guidance_weight=1.", values
    )
    flags.DEFINE_list(
        "stems",
        "all",
        "What to mix: all, solos, duos, trios, or sums such as 1+3. 29:1+3 is for one piece.",
        values,
    )
    flags.DEFINE_string("model", None, "A model folder. By default the shipped one.", values)
    flags.DEFINE_integer("steps", None, "Overrides every method's own count.", 1, None, values)
    flags.DEFINE_multi_string("set", [], "Changes a setting in every row, as in room=false.", values)
    flags.DEFINE_bool("pyin", False, "Also track F0 from the synthesized audio, as the paper does.", values)


def run(values: flags.FlagValues) -> None:
    from ddspmm_jax.evaluation.experiment import evaluate
    from ddspmm_jax.io.datasets.pieces import read_pieces
    from ddspmm_jax.io.models import load_model
    from ddspmm_jax.runtime.compiling import use_compilation_cache

    use_compilation_cache()
    model, pieces = load_model(values.model), read_pieces(values.data, only=values.pieces)
    assignments = values.set + ([f"steps={values.steps}"] if values.steps else [])
    print(evaluate(model, pieces, values.methods, Path(values.out), values.stems, assignments, values.pyin))
