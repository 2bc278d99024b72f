"""The compiled loops. Their sources are in cython_ext/."""
