"""The base class under which a release offered source models like the piano's."""

from typing import Any

from ddspmm_jax.sources.base import SourceModel, Voices


class NoteKind(SourceModel):
    def conditioning(self: Any, voices: Voices) -> Any:
        return self.cues(voices.players, voices.start, voices.tuning_cents)

    def finalize(self: Any, parts: Any, params: Any) -> Any:
        return self.settled(parts, params)
