"""Scores in and out."""
