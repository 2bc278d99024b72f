"""The models: their fields, equations, energies and starting states."""
