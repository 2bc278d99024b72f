"""Cahn-Hilliard-Darcy-Stokes with the Ohta-Kawasaki term, by the scheme of Diegel, Feng and Wise."""

from petscphase.models import terms
from petscphase.models.fields import Fields
from petscphase.models.flow_model import FlowModel
from petscphase.physics.program import Array


class DarcyStokes(FlowModel):
    def flow_elements(self, dimension: int) -> tuple[str, str]:
        # phi must lie in the pressure space, or this form of transport would not conserve it.
        return f"P{self.degree + 1}", f"P{self.degree}"

    def terms(self, f: Fields) -> list[terms.Term]:
        return [
            terms.diffusion(f),
            terms.chemical_potential(f),
            *([terms.long_range(f, self.long_range)] if self.long_range else []),
            terms.advective_coupling(f, f.phi_old),
            terms.inertia(f),
            terms.viscous(f),
            terms.body_force(f, self.force),
        ]

    def settle(self, state: Array, old: Array) -> None:
        if self.long_range:
            # A constant in xi is one in mu too, whose force is the gradient of a pressure.
            fields = self.layout.split(state)
            mean = self.integral(fields["xi"]) / self.volume
            fields["xi"] -= mean
            fields["mu"] -= mean
            fields["pressure"] -= self.material.capillary * mean * old[self.layout.slices["phi"]]
        super().settle(state, old)
