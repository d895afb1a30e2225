"""Sources and room summed into a loss: the problem that a method solves."""
