"""Time series of indices: walks, trends, the sexes and panels of populations."""
