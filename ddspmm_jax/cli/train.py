"""Trains a model on solo recordings. After any stop, the same command goes on from the last checkpoint."""

import sys

from absl import flags

from ddspmm_jax.cli.hosts import define_hosts, join_hosts
from ddspmm_jax.core.config import assignments
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import user_path
from ddspmm_jax.dsp.tracking import TRACKERS
from ddspmm_jax.model.preset import PRESETS, STAGES

_NOT_PASSED = ("set", "coordinator", "processes", "process_id")


def define(values: flags.FlagValues) -> None:
    """Adds this command's flags to `values`."""
    flags.DEFINE_string(
        "data", None, "Pieces in URMP's layout, or a folder of solos per instrument.", values, required=True
    )
    flags.DEFINE_string(
        "out", None, "The model folder. Checkpoints and logs go to its training/.", values, required=True
    )
    flags.DEFINE_enum("preset", "small", PRESETS, "The model's shape and recipe.", values)
    flags.DEFINE_multi_string(
        "set", [], "Changes a setting of the preset, as in prior_training.steps=500.", values
    )
    flags.DEFINE_enum("stage", "all", STAGES, "What to train. The refiner is not among all.", values)
    flags.DEFINE_string(
        "init_from",
        "",
        "A model to fine-tune: a folder or a shipped name. Its preset replaces --preset.",
        values,
    )
    flags.DEFINE_list("validation", [], "Pieces of --data to validate on, by number or composition.", values)
    flags.DEFINE_list("exclude", [], "Pieces of --data to leave alone, such as the test set.", values)
    flags.DEFINE_list("instruments", [], "Train on these only.", values)
    flags.DEFINE_string("extra_data", "", "A second folder, all of which trains.", values)
    flags.DEFINE_integer("extra_copies", 1, "How many times --extra_data counts.", 1, None, values)
    flags.DEFINE_string("rooms", "", "A folder of impulse responses, for the refiner to learn from.", values)
    flags.DEFINE_enum(
        "f0",
        None,
        TRACKERS,
        f"The pitch tracker for recordings without labels. By default {TRACKERS[0]}.",
        values,
    )
    flags.DEFINE_string("credit", "", "Who made the data. It is stored with the model.", values)
    flags.DEFINE_integer(
        "seed", 0, "Seed of the weights, the augmentation and the batches.", 0, 2**31 - 1, values
    )
    flags.DEFINE_integer("save_every", 1000, "Steps between checkpoints and validations.", 1, None, values)
    define_hosts(values, __name__)


def run(values: flags.FlagValues) -> None:
    """Trains a model, or goes on with a stopped run."""
    given = assignments(values.set)
    options: dict = {
        flag.name: flag.value
        for flag in values.get_flags_for_module(__name__)
        if flag.name not in _NOT_PASSED
    }
    if taken := given.keys() & options:
        raise InputError(f"{min(taken)} is no setting of a preset. Use --{min(taken)}.")
    user_path(values.out)  # an address is refused before the hosts wait for each other
    join_hosts(values, together=True)

    import jax

    from ddspmm_jax.training.launch import train
    from ddspmm_jax.training.loop import DivergedError, SavedAndStopped

    try:
        train(**options, **given)
    except SavedAndStopped:
        jax.distributed.shutdown()  # all leave together, or the last would take the first for dead
        raise
    except DivergedError as error:
        sys.exit(f"ddspmm: {error}")
    print(f"Wrote the model to {values.out}", file=sys.stderr)
