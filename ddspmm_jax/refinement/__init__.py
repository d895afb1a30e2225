"""A network that has learned the errors of estimates, and corrects levels and stems."""
