"""Trains a model on solo recordings. After any stop, the same command goes on from the last checkpoint."""

import sys

from absl import flags

from ddspmm_jax.cli.hosts import define_hosts, join_hosts
from ddspmm_jax.core.config import assignments, imported, updated
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.files import user_path
from ddspmm_jax.dsp.tracking import TRACKERS
from ddspmm_jax.sources.ddsp.preset import PRESETS


def define(values: flags.FlagValues) -> None:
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
    flags.DEFINE_enum("stage", "all", ["all", "autoencoder", "prior"], "What to train.", values)
    flags.DEFINE_string(
        "init_from", "", "A model folder to fine-tune, or 'shipped'. Its preset replaces --preset.", values
    )
    flags.DEFINE_list("validation", [], "Pieces of --data to validate on, by number or composition.", values)
    flags.DEFINE_list("exclude", [], "Pieces of --data to leave alone, such as the test set.", values)
    flags.DEFINE_list("instruments", [], "Train on these only.", values)
    flags.DEFINE_string("extra_data", "", "A second folder, all of which trains.", values)
    flags.DEFINE_integer("extra_copies", 1, "How many times --extra_data counts.", 1, None, values)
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
    out, given = user_path(values.out), assignments(values.set)
    join_hosts(values, together=True)

    import jax

    from ddspmm_jax.io.models import load_model
    from ddspmm_jax.training.corpus import Corpus
    from ddspmm_jax.training.loop import DivergedError, SavedAndStopped
    from ddspmm_jax.training.recipe import preset_of_run, tracker_of_run, train

    parent = (
        load_model(None if values.init_from == "shipped" else values.init_from) if values.init_from else None
    )
    preset = updated(parent.preset if parent else preset_of_run(out, values.preset), given)
    for name, value in (
        ("prior.network", preset.prior.network),
        ("autoencoder_loss", preset.autoencoder_loss),
    ):
        if "." in value and name not in given:
            raise InputError(
                f"A stored model never runs code by itself. If you trust it, add --set={name}={value}."
            )
    network = imported(preset.prior.network) if "." in preset.prior.network else None
    selection = (tuple(names) for names in (values.validation, values.exclude, values.instruments))
    tracker = values.f0 or tracker_of_run(out)
    corpus = Corpus(values.data, *selection, tracker, values.extra_data, values.extra_copies)  # type: ignore
    try:
        train(
            corpus,
            preset,
            out,
            network=network,
            stage=values.stage,
            parent=parent,
            credit=values.credit,
            seed=values.seed,
            save_every=values.save_every,
        )
    except SavedAndStopped:
        jax.distributed.shutdown()  # all leave together, or the last would take the first for dead
        raise
    except DivergedError as error:
        sys.exit(f"ddspmm: {error}")
    print(f"Wrote the model to {values.out}", file=sys.stderr)
