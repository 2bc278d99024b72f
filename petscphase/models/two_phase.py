"""Two fluids of different density: the Abels-Garcke-Grün model, by a midpoint scheme with an exact energy law."""

import math
from functools import cached_property

from petscphase.fem.forms import DATA, NEW, OLD, grad, padded
from petscphase.fem.level_set import negative_region
from petscphase.models import terms
from petscphase.models.fields import Fields
from petscphase.models.flow_model import FlowModel
from petscphase.physics.expression import PHI, STEP, Expr, apply, as_expr, of_phi, select
from petscphase.physics.material import Material
from petscphase.physics.potentials import double_well
from petscphase.physics.program import Array


def mixture(at_plus: float, at_minus: float) -> Expr:
    """Linear in phi down to the smaller value. Where phi overshoots, it bends smoothly towards half of that."""
    if at_plus == at_minus:
        return as_expr(at_plus)
    least = min(at_plus, at_minus)
    linear = (at_plus + at_minus) / 2 + (at_plus - at_minus) / 2 * PHI
    deficit = apply("max", 1 - linear / least, 0)
    return select(deficit, least / 2 * (1 + 1 / (1 + 2 * deficit)), linear)


class TwoPhase(FlowModel):
    symmetric_stress = True

    def make_material(self) -> Material:
        settings = self.settings
        tension, width, heavier = settings["surface_tension"], settings["interface_width"], max(settings["densities"])
        kappa = 3 * tension * width / (2 * math.sqrt(2))
        # Diffusion then restores the profile about as fast as a capillary flow across the domain distorts it.
        mobility = 4 * width**2 / math.sqrt(tension * heavier * self.length)
        return Material(
            potential=double_well(kappa / (4 * width**2), (-1, 1)),
            kappa=kappa,
            mobility=settings["mobility"] or as_expr(mobility),
            viscosity=mixture(*settings["viscosities"]),
            capillary=1.0,
            inertia=heavier,
            drag=0.0,
        )

    @cached_property
    def density(self) -> Expr:
        return mixture(*self.settings["densities"])

    def terms(self, f: Fields) -> list[terms.Term]:
        gravity = self.settings["gravity"] or (0,)
        gravity = padded([as_expr(g) for g in (gravity if len(gravity) > 1 else (0, -gravity[0]))])
        density, (plus, minus) = of_phi(self.density, f.phi_coefficient), self.settings["densities"]
        drift = [-(plus - minus) / 2 * f.mobility * slope for slope in grad(f.mu)]
        return [
            terms.diffusion(f),
            terms.chemical_potential(f),
            terms.balanced_coupling(f, self.assembler.function(DATA, "pressure")),
            terms.variable_inertia(f, self.density),
            terms.convection(f, [density * u + flux for u, flux in zip(f.u_linear, drift, strict=True)]),
            terms.viscous(f, symmetric=True),
            terms.body_force(f, [density * g + force for g, force in zip(gravity, self.force, strict=True)]),
        ]

    def begin_step(self, old: Array, time: float, dt: float) -> None:
        super().begin_step(old, time, dt)
        projected = self.spaces["pressure"].interpolate(self.spaces["phi"], self.assembler.arrays[OLD, "phi"])
        self.assembler.load(DATA, {"pressure": projected})

    def resistance(self) -> Expr:
        return of_phi(self.density, self.fields.phi_coefficient) / STEP

    def measure(self) -> dict[str, float]:
        phi, rise = ((self.spaces[name], self.assembler.arrays[NEW, name]) for name in ("phi", "u_y"))
        volume, boundary, moment, momentum = negative_region(phi, rise)
        of_round_one = 2 * math.sqrt(math.pi * volume) if self.dimension == 2 else (36 * math.pi * volume**2) ** (1 / 3)
        return super().measure() | {
            "bubble_area": volume,
            "bubble_centre_y": moment / volume if volume else 0.0,
            "bubble_velocity_y": momentum / volume if volume else 0.0,
            "bubble_circularity": of_round_one / boundary if boundary else 0.0,
        }
