"""Walls by name, and the velocity that they prescribe."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from petscphase.errors import InputError
from petscphase.fem.cells import INTERIOR
from petscphase.fem.mesh import Mesh
from petscphase.fem.space import Space
from petscphase.options.settings import Settings
from petscphase.options.values import suggestion
from petscphase.parallel import AnyArray, reduced
from petscphase.physics.program import Array

TOLERANCE = 1e-8


@dataclass(frozen=True)
class Prescribed:
    """Which of a field's own dofs are `fixed`, and their `values` in that order."""

    fixed: AnyArray
    values: Array


def named_walls(mesh: Mesh, settings: Settings, *what: str) -> list[dict[str, frozenset[int]]]:
    """For each of `what`, the kinds of wall under each -wall_NAME_what. No facet may be named twice."""
    results, taken = [], dict[int, str]()
    for suffix in what:
        walls = {}
        for name in settings.walls(suffix):
            option = f"-wall_{name}_{suffix}"
            if name not in mesh.walls:
                known = f"its walls are {', '.join(mesh.walls)}" if mesh.walls else "it has no named walls"
                raise InputError(f"{option}: the domain has no wall '{name}'{suggestion(name, mesh.walls)}; {known}")
            walls[option] = frozenset(mesh.walls[name])
            for kind in walls[option]:
                if taken.setdefault(kind, option) != option:
                    raise InputError(f"{taken[kind]} and {option} speak of the same wall; keep one")
        results.append(walls)
    return results


def _normals(mesh: Mesh, kinds: frozenset[int]) -> Array:
    facets = range(mesh.dimension + 1)
    return np.concatenate([mesh.facet_geometry(mesh.wall_cells(facet, kinds), facet)[1].T for facet in facets])


def _normal_dofs(space: Space, option: str, kinds: frozenset[int]) -> AnyArray:
    """[axis, dof] of the components normal to a slip wall, which may have sides that face several axes."""
    mesh = space.mesh
    if reduced(mesh.comm, (np.abs(_normals(mesh, kinds)).max(axis=1) < 1 - TOLERANCE).sum()):
        raise InputError(f"{option}: this wall is slanted or curved, and slip needs one that is normal to an axis")
    marked = np.zeros((mesh.dimension, space.numbering.local), bool)
    for facet, distances in enumerate(space.element.nodes.T):
        cells = mesh.wall_cells(facet, kinds)
        axes = np.abs(mesh.facet_geometry(cells, facet)[1]).argmax(axis=0)
        marked[axes[:, None], space.dofs[cells][:, distances == 0]] = True
    return marked[:, : space.owned]


def wall_velocities(space: Space, settings: Settings) -> list[Prescribed]:
    """For each component. Where walls that disagree meet, the velocity is zero, so that no corner leaks."""
    mesh = space.mesh
    moving, slipping = named_walls(mesh, settings, "velocity", "slip")
    special = frozenset[int]().union(*moving.values(), *slipping.values())
    resting = space.on_walls(frozenset(np.unique(mesh.cells.walls).tolist()) - special - {INTERIOR})
    fixed = np.tile(resting, (mesh.dimension, 1))
    values = np.zeros(fixed.shape)
    for option, kinds in slipping.items():
        fixed |= _normal_dofs(space, option, kinds)
    for option, kinds in moving.items():
        velocity, dofs = np.array(settings[option[1:]]), space.on_walls(kinds)
        if (
            reduced(mesh.comm, np.abs(_normals(mesh, kinds) @ velocity).max(initial=0), MPI.MAX)
            > 1e-6 * np.abs(velocity).max()
        ):
            raise InputError(f"{option} crosses its wall; a wall can only slide along itself")
        disagree = (fixed[:, dofs] & (values[:, dofs] != velocity[:, None])).any(axis=0)
        values[:, dofs], fixed[:, dofs] = velocity[:, None] * ~disagree, True
    # Components that are fixed alike share one mask, and so one matrix.
    same = reduced(mesh.comm, (fixed[:, None] != fixed).sum(axis=2)) == 0
    masks = list(fixed)
    return [Prescribed(masks[row.argmax()], value[mask]) for row, value, mask in zip(same, values, masks, strict=True)]
