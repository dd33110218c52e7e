"""Results on disk: the file format, and writes that cannot leave half a result."""
