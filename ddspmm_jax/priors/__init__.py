"""Priors over how players depart from a score, and their networks."""
