"""Convergence, scores and backtests."""
