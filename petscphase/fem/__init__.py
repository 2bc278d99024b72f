"""Finite elements on DMPlex: meshes, spaces and the one assembler."""
