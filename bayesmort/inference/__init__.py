"""Priors, models, fits and the sampler. Nothing here knows demography."""
