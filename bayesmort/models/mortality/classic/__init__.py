"""Models that first reduce the rates to a few indices."""
