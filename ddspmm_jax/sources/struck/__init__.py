"""Strings that are struck or plucked, and then left to ring."""
