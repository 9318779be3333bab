"""From a matrix to a verified inverse. It neither prints nor reads files."""
