"""A model with the prior that the user names: their own, or a control."""

import dataclasses
import itertools
from typing import Any

import jax
import numpy as np

from ddspmm_jax.core.config import assignments, imported, name_of, updated
from ddspmm_jax.core.errors import InputError
from ddspmm_jax.core.instruments import RANGES
from ddspmm_jax.core.score import Part
from ddspmm_jax.core.segments import score_frames
from ddspmm_jax.model.model import Model
from ddspmm_jax.model.perform import perform_segment
from ddspmm_jax.priors.gaussian import Gaussian, with_gaussian
from ddspmm_jax.priors.prior import Prior
from ddspmm_jax.priors.residual import Statistics

_SAMPLED_SEGMENTS = 64
_sampled: dict[str, Statistics] = {}


def as_prior(thing: Any) -> Prior:
    """A `Prior` from one, from its class, or from the dotted path of either."""
    found = imported(thing)
    found = found() if isinstance(found, type) and issubclass(found, Prior) else found
    if not isinstance(found, Prior):
        raise InputError(f"{name_of(thing)} is no prior. Give a subclass of `ddspmm_jax.Prior`.")
    return found


def with_prior(model: Model, prior: Any = "", network: Any = "") -> Model:
    """`prior` is "gaussian", "untrained", or what the model was trained with. So is `network`."""
    config = model.preset.prior
    if network:
        if "." not in config.network:
            raise InputError("prior_network is for a model that was trained with --set=prior.network=PATH.")
        model = dataclasses.replace(model, network=imported(network))
    if prior == "gaussian":
        stats = _with_sampled_moments(model) if model.stats.gaussian_mean is None else model.stats
        gaussian = Gaussian(segment_frames=model.grid.segment_frames)
        return dataclasses.replace(model, stats=stats, named_prior=gaussian)
    if prior == "untrained":
        if not model.prior_module:  # the user's own is not named, so the nearest built-in stands in
            own = {"kind": "ddpm", "settings": ()} | ({"network": "unet1d"} if "." in config.network else {})
            model = dataclasses.replace(model, preset=updated(model.preset, {"prior": own}), named_prior=None)
        return dataclasses.replace(model, prior=jax.jit(Model.fresh_prior)(model, jax.random.key(0)))
    named = None if prior in ("", "ddpm", "flow") else as_prior(prior)
    if named and not named.needs_weights:
        return dataclasses.replace(model, named_prior=named)
    # The module may have been moved since, but other weights would be misread in silence.
    if prior and name_of(prior).rpartition(".")[2] != config.kind.rpartition(".")[2]:
        raise InputError(
            f"This model's prior was trained as {config.kind}, not as {name_of(prior)}. "
            "Name that, or train a model with --set=prior.kind=NAME."
        )
    if named and not isinstance(prior, Prior):
        named = updated(named, assignments(config.settings))
    return dataclasses.replace(model, named_prior=named or model.named_prior)


def _with_sampled_moments(model: Model) -> Statistics:
    """For a model that does not know its training data's: those of its prior's samples on random tunes."""
    if model.digest not in _sampled:
        rng = np.random.default_rng(0)
        frames = model.grid.segment_frames
        residuals = list[np.ndarray]()
        known = range(not model.preset.label_dropout, len(model.instruments))
        labels = list(itertools.islice(itertools.cycle(known), _SAMPLED_SEGMENTS))
        for label in labels:
            edges_s = np.cumsum(rng.lognormal(-0.8, 0.7, 101))
            sounding = rng.random(100) > 0.12
            low, high = RANGES.get(model.instruments[label], (48, 84))
            pitch = (rng.uniform(low + 3, (low + high) / 2 + 3) + np.cumsum(rng.normal(0, 2, 100))).clip(
                low, high
            )
            part = Part("", "", edges_s[:-1], edges_s[1:], pitch.astype(int)).take(sounding)
            score = score_frames(part, frames, 0.0, model.preset.prior.rest_pitch, model.grid)
            residuals.append(np.asarray(_sample(model, len(residuals), score, label)))
        _sampled[model.digest] = with_gaussian(model.stats, residuals, labels, frames)
    return _sampled[model.digest]


@jax.jit
def _sample(model: Model, seed: int, score: Any, label: Any) -> jax.Array:
    score, labels = jax.tree.map(lambda x: x[None], (score, label))
    return model.to_residual(perform_segment(model, jax.random.key(seed), score, labels), score)[0]
