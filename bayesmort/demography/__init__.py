"""Deterministic mathematics on arrays."""
