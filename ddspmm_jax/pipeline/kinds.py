"""Other kinds of sound than lines: which voices they are, their fit, and what they decide at the end."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ddspmm_jax.core.estimate import AnyEstimate, voice_fields
from ddspmm_jax.core.score import Score
from ddspmm_jax.core.signals import SynthParams
from ddspmm_jax.methods.kinds import fit_others
from ddspmm_jax.runtime.batching import map_segments
from ddspmm_jax.scene.timeline import voices_of_kind
from ddspmm_jax.sources.kind import NoteKind
from ddspmm_jax.sources.kinds import KINDS, PIZZICATO, kind_of


def with_kinds(score: Score, phase_free: bool = True) -> Score:
    """A voice has one kind, so a line's plucked notes move to a further voice of their player.

    Only powers can be summed with other kinds', so under the paper's loss every voice is a line.
    """
    parts = []
    for voices in score.players:
        own, further = [], []
        for part in (score.parts[k] for k in voices):
            plucked = part.mark("plucked")
            if not phase_free or part.instrument in KINDS or not plucked.any():
                own.append(
                    dataclasses.replace(
                        part, kind=part.instrument * (phase_free and part.instrument in KINDS)
                    )
                )
            elif plucked.all():
                own.append(dataclasses.replace(part, kind=PIZZICATO))
            else:
                own.append(dataclasses.replace(part.take(~plucked), kind=""))
                further.append(dataclasses.replace(part.take(plucked), kind=PIZZICATO))
        parts += [
            *own,
            *(dataclasses.replace(part, voice=k) for k, part in enumerate(further, own[-1].voice + 1)),
        ]
    return dataclasses.replace(score, parts=tuple(parts))


def with_backdrops(model: Any, items: Iterable[tuple], per_device: int) -> Iterator[tuple]:
    """Items that each begin with a segment, with its other kinds fitted.

    That is a program of its own, so that the room's fit and every method share it.
    """
    for has_others, group in itertools.groupby(items, lambda item: bool(item[0].others)):
        if not has_others:
            yield from group
            continue
        own, again = itertools.tee(group)
        fitted = map_segments(fit_others, model, (item[:1] for item in again), per_device)
        for (segment, *more), (others, backdrop) in zip(own, fitted, strict=True):
            yield segment._replace(others=others, backdrop=backdrop), *more


def settled(estimate: AnyEstimate) -> AnyEstimate:
    """With each `NoteKind`'s last word, such as a piano's tuning and velocities."""
    parts, curves = list(estimate.score.parts), SynthParams(*map(np.array, estimate.voices))
    for name in {part.kind for part in parts}:
        if isinstance(kind := kind_of(name, estimate.model, estimate.grid), NoteKind):
            for voices in voices_of_kind(estimate.score.parts, name).values():
                own, params = kind.settled(
                    [parts[k] for k in voices], SynthParams(*(x[voices] for x in curves))
                )
                for k, part in zip(voices, own, strict=True):
                    parts[k] = part
                for whole, values in zip(curves, params, strict=True):
                    whole[voices] = values
    score = dataclasses.replace(estimate.score, parts=tuple(parts))
    return dataclasses.replace(estimate, **voice_fields(score, curves))
