"""Sampling with any denoiser and any loss. Nothing here knows of audio."""
