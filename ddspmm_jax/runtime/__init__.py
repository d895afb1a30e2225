"""Batches, devices, compiling, progress and resuming. Nothing here knows of music."""
