import numpy as np
import pytest
from PIL import Image
from support import assert_same_columns, case, history
from variants import DROP

from petscphase import InputError, Run, Simulation
from petscphase.models.two_phase import mixture
from petscphase.physics.expression import PHI
from petscphase.physics.potentials import double_well, flory_huggins
from petscphase.physics.program import evaluate


@pytest.mark.parametrize("discretization", ["fd", "fe"])
@pytest.mark.parametrize("scheme", ["avf", "convex_splitting"])
def test_the_double_well_as_a_formula_is_the_built_in_one(discretization, scheme):
    file, options = case("cahn_hilliard_periodic_avf"), {"discretization": discretization, "scheme": scheme}
    typed = history(file, **options, potential="5*(phi - 0.3)^2*(0.7 - phi)^2", well_height=None, well_minima=None)
    assert_same_columns(typed, history(file, **options), 1e-8)


@pytest.mark.parametrize("discretization", ["fd", "fe"])
@pytest.mark.parametrize("start", ["0.5 + 0.4995*sign(noise())", "0.5 + 0.4995*tanh(20*cos(x/4)*cos(y/5))"])
@pytest.mark.parametrize("mobility", ["1", "phi*(1 - phi)"])
def test_flory_huggins_stays_inside_its_bounds_at_long_steps(discretization, start, mobility):
    columns = history(
        model="cahn_hilliard", discretization=discretization, domain_cells=(32, 32), domain_upper=(16, 16), kappa=2,
        potential="flory_huggins", flory_chi=8, mobility=mobility, initial_phi=start, ts_dt=100, ts_max_steps=8,
    )  # fmt: skip
    assert columns["time"][-1] == 800
    assert 0 < columns["phi_min"].min() < 1e-3 and 1 - 1e-3 < columns["phi_max"].max() < 1
    assert np.ptp(columns["mass"]) < 1e-11
    assert (np.diff(columns["energy"]) < 0).all()


def test_a_start_outside_the_bounds_is_refused():
    with pytest.raises(InputError, match="strictly between 0 and 1"):
        history(case("hele_shaw_2d"), potential="flory_huggins")


def test_phases_and_tension_equal_their_formulas():
    assert double_well(5, (0.3, 0.7)).tension(2) == pytest.approx(4 / 3 * 0.2**3 * np.sqrt(2 * 2 * 5), rel=1e-6)
    low, high = flory_huggins(1, 3, (1, 1), (0, 1)).phases
    assert low + high == pytest.approx(1)
    assert np.log(high / low) == pytest.approx(3 * (high - low), rel=2e-3)


def test_density_stays_positive_when_phi_overshoots():
    density = evaluate(mixture(1000, 1), {PHI: np.array([-50, -1.05, -1, 0, 1])})
    assert (density[:2] > 0.5).all()
    np.testing.assert_allclose(density[2:], [1, 500.5, 1000])


@pytest.mark.parametrize("dimension", [2, 3])
def test_bubble_columns_of_a_known_shape(dimension):
    distance = "sqrt((x - 0.5)^2 + (y - 0.4)^2" + " + (z - 0.5)^2" * (dimension == 3) + ")"
    start = {
        "domain_cells": (16,) * dimension,
        "gravity": None,
        "initial_phi": f"{distance}^2 - 0.09",
        "ts_max_steps": 0,
    }
    row = {name: column[0] for name, column in history(**DROP | start).items()}
    exact = np.pi * 0.3**2 if dimension == 2 else 4 / 3 * np.pi * 0.3**3
    assert row["bubble_area"] == pytest.approx(exact, rel=0.002 if dimension == 2 else 0.015)
    assert row["bubble_centre_y"] == pytest.approx(0.4, abs=1e-4)
    assert 0.995 < row["bubble_circularity"] < 1


def test_a_drop_at_rest_shows_the_laplace_pressure():
    """A quarter of the drop, between slip walls."""
    with Simulation(
        model="two_phase", domain_cells=(20, 20), domain_upper=(0.4, 0.4), densities=(1, 2), viscosities=(1, 1),
        surface_tension=3, interface_width=0.015, mobility=1e-3, initial_phi="tanh((hypot(x, y) - 0.25) / 0.0212)",
        wall_left_slip=True, wall_bottom_slip=True, ts_max_time=0.5, output_dir="run",
    ) as simulation:  # fmt: skip
        simulation.run()
        radius = np.sqrt(4 * simulation.diagnostics["bubble_area"] / np.pi)
    fields = Run("run").fields()
    inside, outside = (np.median(fields["pressure"][sign * fields["phi"] > 0.95]) for sign in (-1, 1))
    assert inside - outside == pytest.approx(3 / radius, rel=0.02)


@pytest.mark.parametrize("degrees", [60, 120])
def test_an_interface_meets_a_wall_at_its_contact_angle(degrees):
    """Between walls that favour opposite phases, the interface at rest is a straight line."""
    with Simulation(
        model="cahn_hilliard", discretization="fe", degree=2, domain_cells=(24, 12), domain_upper=(24, 12), kappa=1,
        initial_phi="tanh((12 - x) / 1.4)", wall_bottom_contact_angle=degrees, wall_top_contact_angle=180 - degrees,
        ts_max_time=2e4, write=False,
    ) as simulation:  # fmt: skip
        simulation.run()
        phi, (x, y) = simulation.field("phi"), simulation.coordinates("phi").T
    near = np.abs(phi) < 0.5
    slopes = np.linalg.lstsq(np.column_stack([x, y, np.ones_like(x)])[near], np.arctanh(phi[near]), rcond=None)[0]
    assert np.degrees(np.arctan2(-slopes[0], -slopes[1])) == pytest.approx(degrees, abs=1)


def start_from(file):
    with Simulation(case("hele_shaw_2d"), domain_cells=(3, 2), initial_phi_file=file, output_dir="run", overwrite=True):
        return Run("run").fields(0)["phi"]


def test_an_array_starts_the_run_as_it_is():
    array = np.random.default_rng(0).uniform(-1, 1, (3, 2))
    np.save("start.npy", array)
    np.testing.assert_array_equal(start_from("start.npy"), array)
    np.save("objects.npy", np.array([{}]))
    with pytest.raises(InputError, match="cannot read"):
        start_from("objects.npy")


@pytest.mark.parametrize("mode", ["L", "RGB", "P", "I;16"])
def test_an_image_starts_the_run_the_way_up_that_it_is_seen(mode):
    greys = np.array([[255, 0, 0], [51, 0, 0]], np.uint8)
    image = Image.fromarray(greys.astype(np.uint16) * 257) if mode == "I;16" else Image.fromarray(greys).convert(mode)
    image.save("start.png")
    np.testing.assert_allclose(start_from("start.png"), [[-0.6, 1], [-1, -1], [-1, -1]])
