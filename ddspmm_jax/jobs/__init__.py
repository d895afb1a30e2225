"""Recordings into result folders: one, or a manifest of many on several hosts."""
