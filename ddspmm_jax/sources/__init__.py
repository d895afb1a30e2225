"""Kinds of sound."""
