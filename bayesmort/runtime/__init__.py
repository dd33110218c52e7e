"""Limits, progress and parallel work: how things run, apart from what they compute."""
