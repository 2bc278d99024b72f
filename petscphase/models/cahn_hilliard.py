"""The Cahn-Hilliard equation without flow, on a mesh."""

from petscphase.models import terms
from petscphase.models.fields import Fields
from petscphase.models.mesh_model import MeshModel


class CahnHilliard(MeshModel):
    def terms(self, f: Fields) -> list[terms.Term]:
        return [terms.diffusion(f), terms.chemical_potential(f)]
