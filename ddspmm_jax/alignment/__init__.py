"""Brings a score to a recording's clock and pitch, and says whether the two belong together."""

from ddspmm_jax.alignment.match import Match, match_score

__all__ = ["Match", "match_score"]
