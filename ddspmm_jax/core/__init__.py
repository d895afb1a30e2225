"""The values that every layer shares. Nothing here imports JAX."""

VERSION = "0.2.0"
