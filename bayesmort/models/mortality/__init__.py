"""Models of death rates."""
