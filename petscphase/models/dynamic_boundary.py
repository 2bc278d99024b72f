"""Viscous Cahn-Hilliard-Navier-Stokes with dynamic boundary conditions, by the scheme of Cherfils and Petcu."""

from petscphase.fem.system import FormSystem
from petscphase.models import terms
from petscphase.models.fields import Fields
from petscphase.models.flow_model import FlowModel


class DynamicBoundary(FlowModel):
    def terms(self, f: Fields) -> list[terms.Term]:
        settings = self.settings
        return [
            terms.diffusion(f),
            terms.chemical_potential(f),
            terms.bulk_relaxation(f, settings["bulk_relaxation"]),
            terms.wall_dynamics(f, settings["wall_relaxation"], settings["wall_diffusion"]),
            terms.wall_potential(f, settings["wall_potential"]),
            terms.conservative_coupling(f, f.u_old),
            terms.inertia(f),
            terms.convection(f, f.u_old),
            terms.viscous(f),
            terms.body_force(f, self.force),
        ]

    def make_systems(self) -> list[FormSystem]:
        # The phase step does not see the new velocity, so the flow follows as one linear solve.
        return [self.system(self.phase_block()), self.system(self.flow_split(), prefix="flow_")]
