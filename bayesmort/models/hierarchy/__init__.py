"""What the hierarchies of countries share: a base class, borrowed worlds, placing and shocks."""
