"""The physical parameters of a run, in the notation of docs/models.md."""

import math
from dataclasses import dataclass

import numpy as np

from petscphase.errors import InputError
from petscphase.physics.expression import PHI, Expr
from petscphase.physics.potentials import Potential
from petscphase.physics.program import Array, evaluate


@dataclass(frozen=True)
class Material:
    potential: Potential
    kappa: float
    mobility: Expr
    viscosity: Expr
    capillary: float
    inertia: float
    drag: float

    @property
    def interface_width(self) -> float:
        """The epsilon of the profile tanh(x / (sqrt(2) epsilon)); infinite without a double well."""
        return math.sqrt(self.kappa / self.potential.concavity) if self.potential.concavity else math.inf

    @property
    def typical_mobility(self) -> float:
        return float(evaluate(self.mobility, {PHI: self.potential.samples}).mean())

    def check_signs(self, phi: Array, where: str) -> None:
        """Mobility may vanish, though not everywhere; viscosity may vanish only where drag or inertia remains."""
        for name, formula in (("mobility", self.mobility), ("viscosity", self.viscosity)):
            values = evaluate(formula, {PHI: phi})
            strict = name == "viscosity" and not (self.drag or self.inertia)
            bad = ~np.isfinite(values) | (values <= 0 if strict else values < 0)
            if bad.any():
                raise InputError(
                    f"-{name} is {values[bad][0]:g} at phi = {phi[bad][0]:g}, {where}; "
                    f"it must be {'positive' if strict else 'zero or more'} (max(..., 0) cuts off a formula)"
                )
        if self.typical_mobility <= 0:
            raise InputError("-mobility is zero for every phi; give a positive one")
