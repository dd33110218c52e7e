"""Compiled log likelihoods with their gradients. Each is tested against its plain model."""
