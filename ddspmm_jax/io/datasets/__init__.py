"""Folders of labelled stems."""
