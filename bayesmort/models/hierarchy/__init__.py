"""What the hierarchies of countries share: borrowed worlds, placing, and common shocks."""
