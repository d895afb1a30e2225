"""Edits of an estimate, made in its curves and in the recording."""
