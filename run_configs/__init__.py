"""Commented options files, meshes and batch scripts, shipped with the package."""
