"""The points and cells on which a mesh's fields are shown."""

import numpy as np

from petscphase.fem.cells import edge_vectors
from petscphase.fem.elements import element
from petscphase.fem.mesh import Mesh
from petscphase.fem.space import Space
from petscphase.output.snapshot import VTK_EDGES, MeshShape


def display_space(mesh: Mesh, *, quadratic: bool) -> tuple[Space, MeshShape]:
    """Periodic copies of a node stay apart, so that no cell stretches across the domain."""
    space = Space(mesh, element("P2" if quadratic else "P1", mesh.dimension), unwrapped=True)
    supports = [support for support, _ in space.element.entities]
    in_vtk = [*((corner,) for corner in range(mesh.dimension + 1)), *VTK_EDGES][: len(supports)]
    straight, mirrored = (
        [supports.index(tuple(sorted(corners[corner] for corner in support))) for support in in_vtk]
        for corners in ((0, 1, 2, 3), (1, 0, 2, 3))
    )
    numbers = space.numbering.numbers[space.dofs[: mesh.owned]]
    positive = np.linalg.det(edge_vectors(mesh.cells.coordinates[: mesh.owned])) > 0
    return space, MeshShape(space.nodes, np.where(positive[:, None], numbers[:, straight], numbers[:, mirrored]))
