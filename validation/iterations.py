"""Krylov iterations per Newton step, under refinement and over ranks, for the first steps of each case."""

from collections.abc import Sequence
from pathlib import Path

from benchmarks.running import ROOT, WORKLOADS, measure, table
from validation.common import CONFIGS, RANKS

Case = tuple[str, Path, str, Sequence[str]]
MOST_GROWTH, MOST_ITERATIONS = 1.3, 60


def _cells(*counts: int, dimension: int = 2) -> list[str]:
    return [f"-domain_cells {','.join([str(count)] * dimension)}" for count in counts]


def _flat(cases: Sequence[Case]) -> bool:
    """Flat means growth of at most 30% or, where the counts are very small, of one iteration."""
    rows, holds = [], True
    for label, file, options, meshes in cases:
        outcomes = [measure(file, *f"-ts_max_steps 2 {options} {mesh}".split(), ranks=RANKS) for mesh in meshes]
        counts = [outcome.krylov_per_newton for outcome in outcomes]
        holds &= counts[-1] <= max(MOST_GROWTH * counts[0], counts[0] + 1) and max(counts) < MOST_ITERATIONS
        holds &= not any(outcome.cut_a_step for outcome in outcomes)
        sizes = f"{outcomes[0].unknowns:,} to {outcomes[-1].unknowns:,}"
        rows.append((label, sizes, ", ".join(f"{count:.1f}" for count in counts), f"{counts[-1] / counts[0] - 1:+.0%}"))
    table(("Case", "Unknowns", "Iterations", "Growth"), rows)
    return holds


def grid_iterations() -> bool:
    file, cube = WORKLOADS / "hele_shaw.opts", "-domain_upper 3.2,3.2,3.2"
    cases: list[Case] = []
    for dt, capillary in ((1e-5, 0), (1e-5, 100), (0.005, 2), (10, 0), (10, 100)):
        label, options = f"τ = {dt:g}, σ = {capillary}", f"-ts_dt {dt} -capillary {capillary}"
        cases.append((f"2D, {label}", file, options, _cells(64, 512, 2048)))
        cases.append(
            (
                f"3D, {label}",
                file,
                f"{options} {cube} -initial_phi 0.9*cos(x)*cos(2*y)+0.2*cos(3*z)",
                _cells(32, 128, dimension=3),
            )
        )
    return _flat(cases)


def mesh_iterations() -> bool:
    file, refinements = WORKLOADS / "darcy_stokes.opts", [f"-dm_refine {level}" for level in range(4)]
    variations = ("-ts_dt 1e-3", "-ts_dt 1e-5", "-ts_dt 1", "-viscosity 1e-6", "-drag 1e6", "-viscosity 1e6")
    return _flat(
        [
            *((f"darcy_stokes {options}", file, options, _cells(32, 256)) for options in variations),
            ("darcy_stokes, unstructured", ROOT / "tests" / "cases" / "darcy_stokes_pillar.opts", "", refinements[1:]),
            ("darcy_stokes, 3D", ROOT / "tests" / "cases" / "darcy_stokes_3d.opts", "", _cells(8, 16, 24, dimension=3)),
            ("copolymer_shear", CONFIGS / "copolymer_shear.opts", "-domain_upper 1,1", _cells(64, 128)),
            ("allen_cahn_ellipse", CONFIGS / "allen_cahn_ellipse.opts", "", _cells(50, 100, 200)),
            ("navier_stokes_torus", CONFIGS / "navier_stokes_torus.opts", "", _cells(32, 64, 128)),
            ("walls_minus", CONFIGS / "walls_minus.opts", "", _cells(75, 150, 300)),
            ("rising_bubble_2", CONFIGS / "rising_bubble_2.opts", "-domain_cells 32,64", refinements[:3]),
        ]
    )


def iterations_over_ranks() -> bool:
    rows, holds = [], True
    for name, file, options in (
        ("hele_shaw", WORKLOADS / "hele_shaw.opts", ()),
        ("darcy_stokes", WORKLOADS / "darcy_stokes.opts", ()),
        ("darcy_stokes, unstructured", ROOT / "tests" / "cases" / "darcy_stokes_pillar.opts", ("-dm_refine", 3)),
    ):
        counts = [measure(file, "-ts_max_steps", 2, *options, ranks=ranks).krylov_per_newton for ranks in (1, 4, 16)]
        holds &= max(counts) <= MOST_GROWTH * min(counts)
        rows.append((name, *(f"{count:.1f}" for count in counts)))
    table(("Case", "1 rank", "4 ranks", "16 ranks"), rows)
    return holds


STUDIES = (grid_iterations, mesh_iterations, iterations_over_ranks)
