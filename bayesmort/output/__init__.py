"""Plots, reports and exports."""
