"""Time stepping, nonlinear solves and preconditioners, for any model on a grid or a mesh."""
