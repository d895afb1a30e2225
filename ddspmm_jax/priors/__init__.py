"""Networks that know how players depart from a score."""
