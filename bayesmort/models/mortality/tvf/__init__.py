"""Ishii's tangent vector field model."""
