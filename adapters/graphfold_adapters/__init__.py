"""One sub-package for each file format. Adapters import the core, never the reverse."""
