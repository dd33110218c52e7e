"""Evaluates a PyMC model and its gradient on a small interpreter, without compiling it."""
