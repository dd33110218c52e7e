"""The general reader: any sheet of cells becomes labelled figures, or is refused."""
