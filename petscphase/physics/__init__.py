"""Expressions, formulas, potentials and time levels. Nothing here knows of PETSc."""
