"""The layouts of the UN Population Division."""
