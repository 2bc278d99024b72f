"""Cahn-Hilliard-Navier-Stokes by the second-order scheme of Brunk, Egger, Habrich and Lukáčová-Medviďová."""

from petscphase.models import terms
from petscphase.models.fields import Fields
from petscphase.models.flow_model import FlowModel


class NavierStokes(FlowModel):
    def terms(self, f: Fields) -> list[terms.Term]:
        return [
            terms.diffusion(f),
            terms.chemical_potential(f),
            terms.conservative_coupling(f, f.u_linear),
            terms.inertia(f),
            terms.convection(f, f.u_linear),
            terms.viscous(f),
            terms.body_force(f, self.force),
        ]
