"""Flax modules, and the transform between synthesis parameters and the prior's variable."""
