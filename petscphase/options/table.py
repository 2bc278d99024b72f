"""Every option of petscphase, declared once for parsing, checking, -help and docs/options.md."""

from dataclasses import dataclass

from petscphase.options import values as kind

# The schemes of each model, its default first.
MODEL_SCHEMES = {
    "hele_shaw": ("convex_splitting", "avf"),
    "cahn_hilliard": ("avf", "convex_splitting", "implicit"),
    "darcy_stokes": ("convex_splitting",),
    "allen_cahn_stokes": ("secant", "convex_splitting"),
    "navier_stokes": ("avf", "implicit"),
    "dynamic_boundary": ("convex_splitting",),
    "two_phase": ("avf",),
}
PAPER_FLOWS = ("darcy_stokes", "allen_cahn_stokes", "navier_stokes", "dynamic_boundary")
MESH_FLOWS = (*PAPER_FLOWS, "two_phase")
ALL_BUT_TWO_PHASE = ("hele_shaw", "cahn_hilliard", *PAPER_FLOWS)

# What a run may have, beside its model, for an option to apply.
FEATURES = {
    "grid": "a grid (-discretization fd)",
    "mesh": "a mesh (-discretization fe)",
    "box": "a box (no -dm_plex_filename)",
    "meshed_box": "a box with -discretization fe",
    "double_well": "-potential double_well",
    "flory_huggins": "-potential flory_huggins",
    "formula": "a formula for -potential",
    "adaptive": "adaptive steps",
    "converge": "petscphase converge",
}


@dataclass(frozen=True)
class Option:
    """`needs` lists the models or features that use the option; with none, all do."""

    name: str
    example: str
    parse: kind.Parser
    help: str
    default: str | None = None
    needs: tuple[str, ...] = ()


_IN_SPACE = kind.formula("x", "y", "z", "t", "noise")
_IN_PHI = kind.formula("phi")
_POINT = kind.several(kind.real, 2, 3)
_PAIR = kind.several(kind.positive, 2)
_SCHEME = kind.choice("convex_splitting", "avf", "secant", "implicit")
_ANGLE = kind.limited(kind.real, lambda angle: 0 < angle < 180, "degrees between 0 and 180")
_GRAVITY = kind.limited(
    kind.several(kind.real, 1, 2, 3), lambda g: len(g) > 1 or g[0] >= 0, "a vector such as 0,-9.81, or a positive size"
)
_DB, _TWO = ("dynamic_boundary",), ("two_phase",)

# fmt: off
GROUPS: dict[str, list[Option]] = {
    "Model": [
        Option("model", "NAME", kind.choice(*MODEL_SCHEMES), f"Required: {', '.join(MODEL_SCHEMES)}"),
        Option("scheme", "NAME", _SCHEME, "convex_splitting, avf, secant or implicit; the default is the model's"),
        Option("discretization", "fd", kind.choice("fd", "fe"), "fd (a grid) or fe (a mesh); fd where that can be"),
        Option("degree", "1", kind.whole(1, 2), "Degree of phi and mu, 1 or 2; the default is the model's",
               needs=("mesh",)),
        Option("velocity_element", "NAME", kind.choice("lagrange", "mini", "iso"),
               "lagrange, mini (P1 with a bubble) or iso (P1-iso-P2)", "lagrange", MESH_FLOWS),
        Option("quadrature_degree", "N", kind.whole(2, 30), "Highest degree of quadrature; exact by default",
               needs=("mesh",)),
    ],
    "Free energy": [
        Option("kappa", "K", kind.positive, "Required: gradient energy K/2 |grad phi|^2", needs=ALL_BUT_TWO_PHASE),
        Option("potential", "NAME", kind.potential, "double_well, flory_huggins or a formula in phi", "double_well",
               ALL_BUT_TWO_PHASE),
        Option("well_height", "W", kind.positive, "W in W (phi - a)^2 (phi - b)^2", "0.25", ("double_well",)),
        Option("well_minima", "a,b", kind.interval, "The wells; for a formula, the range of phi to expect", "-1,1",
               ("double_well", "formula")),
        Option("flory_chi", "CHI", kind.real, "Interaction parameter", "3", ("flory_huggins",)),
        Option("flory_lengths", "N1,N2", _PAIR, "Chain lengths of the components phi and 1 - phi", "1,1",
               ("flory_huggins",)),
        Option("flory_scale", "E", kind.positive, "Energy density kT/v that multiplies f", "1", ("flory_huggins",)),
        Option("phi_bounds", "a,b", kind.interval, "phi stays strictly between these; 0,1 for flory_huggins",
               needs=("flory_huggins", "formula")),
        Option("mobility", "FORMULA", _IN_PHI, "M(phi); 1, except that two_phase scales it to the interface"),
        Option("long_range", "THETA", kind.not_negative, "Ohta-Kawasaki repulsion", "0", ("darcy_stokes",)),
        Option("bulk_relaxation", "BETA", kind.not_negative, "Viscous term BETA dphi/dt in mu", "0", _DB),
    ],
    "Flow": [
        Option("capillary", "SIGMA", kind.not_negative, "Strength of the capillary force", "1",
               ("hele_shaw", *PAPER_FLOWS)),
        Option("viscosity", "FORMULA", _IN_PHI, "nu(phi)", "1", PAPER_FLOWS),
        Option("inertia", "OMEGA", kind.not_negative, "Factor of du/dt", "1", ("darcy_stokes",)),
        Option("drag", "ETA", kind.not_negative, "Factor of u", "0", ("darcy_stokes",)),
        *(Option(f"force_{axis}", "FORMULA", kind.formula("x", "y", "z", "t"), f"Body force along {axis}",
                 needs=MESH_FLOWS) for axis in "xyz"),
        Option("densities", "RHO1,RHO2", _PAIR, "Required: of the fluid phi = 1, then of the bubble phi = -1",
               needs=_TWO),
        Option("viscosities", "NU1,NU2", _PAIR, "Required: dynamic viscosities, in the same order", needs=_TWO),
        Option("surface_tension", "GAMMA", kind.positive, "Required: energy of the interface per area", needs=_TWO),
        Option("interface_width", "EPS", kind.positive, "Required: EPS in tanh(x / (sqrt(2) EPS))", needs=_TWO),
        Option("gravity", "0,-9.81", _GRAVITY, "A vector, or one size that acts along -y",
               needs=_TWO),
    ],
    "Domain": [
        Option("domain_cells", "64,32", kind.several(kind.whole(1), 2, 3),
               "Cells along each axis; 2 or 3 numbers set the dimension", needs=("box",)),
        Option("domain_lower", "0,0", _POINT, "Lowest corner; the origin by default", needs=("box",)),
        Option("domain_upper", "1,1", _POINT, "Highest corner; 1 on each axis by default", needs=("box",)),
        Option("domain_periodic", "x,y", kind.axes, "Periodic axes", "none", ("box",)),
        Option("domain_diagonal", "right", kind.choice("right", "alternating"), "right, or alternating (2D)", "right",
               ("meshed_box",)),
        *(Option(f"da_grid_{axis}", "N", kind.whole(1), f"Replaces the {axis} count of -domain_cells",
                 needs=("grid",)) for axis in "xyz"),
        Option("da_refine", "N", kind.whole(0, 30), "Halve the cells N times", "0", ("grid",)),
        Option("dm_plex_filename", "FILE.msh", kind.path, "A Gmsh mesh of triangles or tetrahedra", needs=("mesh",)),
        Option("dm_refine", "N", kind.whole(0, 30), "Halve the cells N times", "0"),
    ],
    "Walls": [
        Option("wall_NAME_velocity", "2,0", _POINT, "The wall slides at this velocity", needs=MESH_FLOWS),
        Option("wall_NAME_slip", "", kind.flag, "Free slip; the wall must be normal to an axis", needs=MESH_FLOWS),
        Option("wall_NAME_contact_angle", "60", _ANGLE, "Degrees, inside the phase of higher phi", needs=("mesh",)),
        Option("wall_relaxation", "R", kind.not_negative, "Factor of dphi/dt on the walls", "0", _DB),
        Option("wall_diffusion", "DELTA", kind.not_negative, "Surface diffusion on the walls", "0", _DB),
        Option("wall_potential", "FORMULA", _IN_PHI, "G(phi) on the walls", "0", _DB),
    ],
    "Start": [
        Option("initial_phi", "FORMULA", _IN_SPACE, "Required, unless -initial_phi_file is given"),
        Option("initial_phi_file", "FILE", kind.path, "A .npy array indexed [x, y, z], or a grey image"),
        *(Option(f"initial_u_{axis}", "FORMULA", _IN_SPACE, f"Velocity along {axis}", needs=MESH_FLOWS)
          for axis in "xyz"),
        Option("initial_projection", "h1", kind.choice("interpolate", "h1"), "interpolate or h1", "interpolate",
               ("mesh",)),
        Option("seed", "N", kind.whole(0, 2**53), "Fixes noise()", "0"),
    ],
    "Time": [
        Option("ts_dt", "TAU", kind.positive, "The step (also -ts_time_step); without it the step adapts"),
        Option("ts_max_time", "T", kind.not_negative, "End time; this or -ts_max_steps is required"),
        Option("ts_max_steps", "N", kind.whole(0), "Last step"),
        Option("ts_type", "NAME", str.lower, "PETSc's integrator for -scheme implicit; bdf by default"),
        Option("ts_adapt_type", "basic", kind.choice("none", "basic"), "none or basic; none when a step is given"),
        Option("ts_rtol", "TOL", kind.positive, "Error in a step, relative to the spread of each field", "1e-3",
               ("adaptive",)),
        Option("ts_atol", "TOL", kind.not_negative, "Error in a step, absolute", "0", ("adaptive",)),
        Option("ts_adapt_dt_min", "TAU", kind.positive, "Shortest step", needs=("adaptive",)),
        Option("ts_adapt_dt_max", "TAU", kind.positive, "Longest step; a hundredth of the run if a force uses t",
               needs=("adaptive",)),
        Option("ts_exact_final_time", "matchstep", kind.choice("matchstep"), "The last step always lands on the end"),
        Option("ts_max_reject", "N", kind.whole(0), "Shorter steps to try after a failure", "12"),
    ],
    "Solver": [
        Option("solver", "NAME", kind.choice("auto", "multigrid", "fieldsplit", "direct"),
               "auto, multigrid (grids), fieldsplit or direct: defaults that PETSc's options override", "auto"),
    ],
    "Output": [
        Option("output_dir", "DIR", kind.path, "The run's folder; runs/NAME by default, after the options file"),
        Option("output_every", "STEPS", kind.whole(1), "Write the fields every so many steps"),
        Option("output_interval", "TIME", kind.positive, "Write the fields at multiples of this time"),
        Option("overwrite", "", kind.flag, "Replace a run that is in the folder", "false"),
        Option("energy_audit", "", kind.flag, "Add the columns dissipation and energy_defect", "false"),
    ],
    "Convergence": [
        Option("levels", "N", kind.whole(2, 12), "Meshes in the study, each half the last; 3 by default",
               needs=("converge",)),
    ],
    "Batch": [
        Option("checkpoint_every", "STEPS", kind.whole(1), "Also checkpoint by steps, not only every ten minutes"),
        Option("restart", "", kind.flag, "Resume from the folder's checkpoint, if it has one", "false"),
        Option("max_wall_time", "HH:MM:SS", kind.duration, "Checkpoint and exit with 75 before this time, or seconds"),
    ],
}
# fmt: on

OPTIONS = {option.name: option for group in GROUPS.values() for option in group}
ALIASES = {"ts_time_step": "ts_dt", "ts_max_step_rejections": "ts_max_reject", "h": "help"}
PATHS = ("dm_plex_filename", "initial_phi_file", "output_dir")
