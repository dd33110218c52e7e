"""Priors and dynamics, one file a model."""
