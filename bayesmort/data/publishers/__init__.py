"""Known layouts, one module each. `read` gives a Table for a sheet with its signature, or None."""

from bayesmort.data.publishers.un import packages

READERS = [packages.read]
