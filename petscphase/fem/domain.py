"""The mesh that the options ask for."""

import hashlib
from collections.abc import Callable
from pathlib import Path

import numpy as np
from mpi4py import MPI

from petscphase.box import Box
from petscphase.fem.box_cells import box_cells, box_walls, cell_count
from petscphase.fem.mesh import Mesh
from petscphase.fem.refine import refined
from petscphase.options.settings import Settings
from petscphase.parallel import Pull, agreed, share


def build_mesh(
    comm: MPI.Comm, settings: Settings, check_size: Callable[[int, int], None]
) -> tuple[Mesh, dict[str, str]]:
    """The mesh, and what identifies it. `check_size(cells, dimension)` is called before the work."""
    if settings["dm_plex_filename"] is None:
        box, diagonal = Box.of(settings), settings["domain_diagonal"]
        check_size(cell_count(box), box.dimension)
        cells = box_cells(box, share(comm, cell_count(box)), alternating=diagonal == "alternating")
        return Mesh(comm, cells, box_walls(box), box), box.identity() | {"-domain_diagonal": diagonal}

    from petscphase.fem.gmsh import read_gmsh

    facts = None
    with agreed(comm):
        if comm.rank == 0:
            cells, walls = read_gmsh(Path(settings["dm_plex_filename"]))
            digest = hashlib.sha256(cells.vertices.tobytes() + cells.coordinates.tobytes()).hexdigest()[:12]
            facts = len(cells), digest, walls, cells.map(lambda array: array[:0])
    count, digest, walls, no_cells = comm.bcast(facts)
    dimension, refinements = no_cells.coordinates.shape[2], settings["dm_refine"]
    settings.check_dimension(dimension)
    check_size(count << dimension * refinements, dimension)
    held, part = cells if comm.rank == 0 else no_cells, share(comm, count)
    mesh = Mesh(comm, held.map(Pull.by_number(comm, len(held), np.arange(part.start, part.stop))), walls)
    for _ in range(refinements):
        mesh = refined(mesh)
    return mesh, {"a mesh of": f"{count} cells with checksum {digest}", "-dm_refine": str(refinements)}
