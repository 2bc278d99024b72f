"""Check the options of a run against the table and each other, and fill in the defaults."""

import math
import os
import re
from pathlib import Path
from typing import Any

from petscphase.errors import InputError
from petscphase.options.petsc_names import check_petsc_option, is_petsc_name, nearest_name
from petscphase.options.reader import Texts
from petscphase.options.table import FEATURES, MODEL_SCHEMES, OPTIONS, Option
from petscphase.options.values import as_text
from petscphase.physics.expression import COORDINATES, TIME, Expr, symbols_of
from petscphase.physics.initial import Start

_WALL_OPTION = re.compile(r"wall_(.+)_(velocity|slip|contact_angle)")
_QUADRATIC_MODELS = ("allen_cahn_stokes", "navier_stokes", "two_phase")
_IMPLICIT_INTEGRATORS = ("bdf", "beuler", "cn", "theta", "alpha", "arkimex", "rosw")
# The others begin with an explicit stage, which equations with constraints do not have.
_ARKIMEX_TABLEAUX = ("l2", "1bee", "prssp2")


def declaration(name: str) -> Option | None:
    wall = _WALL_OPTION.fullmatch(name)
    return OPTIONS.get(f"wall_NAME_{wall[2]}" if wall else name)


def parse_option(name: str, text: str) -> Any:
    option = declaration(name)
    assert option is not None
    if option.example and not text.strip():
        raise InputError(f"-{name} needs a value, as in -{name} {option.example}")
    try:
        return option.parse(text)
    except InputError as error:
        shown = text if len(text) <= 60 else text[:57] + "..."
        raise InputError(f"-{name} {shown!r}: {error}") from None


class Settings:
    """`settings[name]` is an option's value, or None where it is unset or does not apply.

    `texts` has our options as resolved, and `petsc` those that go to PETSc. `starts` come from Python.
    """

    def __init__(self, given: Texts, starts: dict[str, Start] | None = None) -> None:
        self.given, self.starts = given, starts or {}
        self.texts: Texts = {}
        self.petsc: Texts = {}
        self._values: dict[str, Any] = {}
        for name, text in given.items():
            if declaration(name):
                self._set(name, text)
            elif is_petsc_name(name):
                self.petsc[name] = text.lower() if re.search(r"(?<!python)_type$", name) else text
            elif name != "options_file":
                raise InputError(f"-{name} is not an option{nearest_name(name)}")
        self._require("model")
        self._choose_features()
        self._check_applicable()
        self._resolve_model()
        self._resolve_time()
        for name, text in self.petsc.items():
            check_petsc_option(name, text, own_stepper=self["scheme"] != "implicit", on_grid="grid" in self.features)
        if self["dm_plex_filename"] is None:
            self._resolve_box()
        self._default("output_dir", os.path.abspath(f"runs/{Path(given.get('options_file', self['model'])).stem}"))

    def __getitem__(self, name: str) -> Any:
        return self._values.get(name)

    def start(self, name: str) -> Start | None:
        return self.starts.get(name, self[name])

    def walls(self, what: str) -> dict[str, Any]:
        """The values of -wall_NAME_what, by NAME."""
        matches = filter(None, map(_WALL_OPTION.fullmatch, self._values))
        return {match[1]: self[match[0]] for match in matches if match[2] == what and self[match[0]] is not False}

    def check_dimension(self, dimension: int) -> None:
        values: dict[str, Any] = self._values | self.starts
        for name, value in values.items():
            is_vector = name in ("domain_lower", "domain_upper", "gravity") or name.endswith("_velocity")
            if is_vector and len(value) not in (1, dimension):
                raise InputError(f"-{name} has {len(value)} numbers, and the domain has {dimension} axes")
            uses_z = isinstance(value, Expr) and COORDINATES[2] in symbols_of(value)
            if dimension == 2 and (uses_z or name.endswith("_z") or (name == "domain_periodic" and "z" in value)):
                raise InputError(f"-{name} refers to z, and the domain has only x and y")

    def _set(self, name: str, text: str) -> None:
        value = self._values[name] = parse_option(name, text)
        self.texts[name] = " ".join(text.split()) if isinstance(value, Expr) else as_text(value)

    def _default(self, name: str, value: Any) -> None:
        if self[name] is None:
            self._set(name, as_text(value))

    def _require(self, *names: str) -> None:
        for name in names:
            if self[name] is None:
                help_text = OPTIONS[name].help.removeprefix("Required: ")
                raise InputError(f"-{name} is missing: add -{name} {OPTIONS[name].example} ({help_text})")

    def _choose_features(self) -> None:
        model, has_file = self["model"], self["dm_plex_filename"] is not None
        allowed = {"hele_shaw": ("fd",), "cahn_hilliard": ("fe", "fd") if has_file else ("fd", "fe")}
        self._choose("discretization", allowed.get(model, ("fe",)))
        self._default("ts_adapt_type", "basic" if self["ts_dt"] is None else "none")
        on_grid = self["discretization"] == "fd"
        potential = "formula" if isinstance(self["potential"], Expr) else self["potential"] or "double_well"
        present = {
            model: True,
            "grid" if on_grid else "mesh": True,
            "box": on_grid or not has_file,
            "meshed_box": not (on_grid or has_file),
            potential: model != "two_phase",
            "adaptive": self["ts_adapt_type"] != "none",
        }
        self.features = {feature for feature, is_present in present.items() if is_present}

    def _choose(self, name: str, allowed: tuple[Any, ...]) -> None:
        self._default(name, allowed[0])
        if self[name] not in allowed:
            choices = " or ".join(map(str, allowed))
            raise InputError(f"-{name} {self[name]} does not go with this -model {self['model']}; use {choices}")

    def _applies(self, option: Option) -> bool:
        return not option.needs or not self.features.isdisjoint(option.needs)

    def _check_applicable(self) -> None:
        for name in (*self._values, *self.starts):
            if (option := declaration(name)) and not self._applies(option):
                users = ", ".join(FEATURES.get(need, f"-model {need}") for need in option.needs)
                raise InputError(f"-{name} is not used by this run of -model {self['model']}; it is for {users}")
        for option in filter(self._applies, OPTIONS.values()):
            if option.default is not None:
                self._default(option.name, option.default)

    def _resolve_model(self) -> None:
        model, on_grid = self["model"], "grid" in self.features
        if model == "two_phase":
            self._require("densities", "viscosities", "surface_tension", "interface_width")
        else:
            self._require("kappa")
            self._default("mobility", 1)
        if "flory_huggins" in self.features:
            self._default("phi_bounds", (0, 1))
        bounded = self["phi_bounds"] is not None
        # Only the split f' grows without limit at the bounds, so only it has a solution inside for every step.
        if bounded and "convex_splitting" in MODEL_SCHEMES[model]:
            self._default("scheme", "convex_splitting")
        self._choose("scheme", MODEL_SCHEMES[model])
        if not on_grid:
            self._default("degree", 2 if model in _QUADRATIC_MODELS and not bounded else 1)
            if bounded and self["degree"] == 2:
                raise InputError("-degree 2 cannot keep phi inside its bounds between the nodes; use -degree 1")
        if model == "darcy_stokes" and self["degree"] == 2:
            self._choose("velocity_element", ("lagrange",))
        if self["solver"] == "auto":
            self._set("solver", "multigrid" if on_grid else "fieldsplit")
        self._choose("solver", ("multigrid", "fieldsplit", "direct") if on_grid else ("fieldsplit", "direct"))
        if self["initial_phi_file"] is None and "initial_phi" not in self.starts:
            self._require("initial_phi")
        elif self["initial_phi"] is not None:
            raise InputError("-initial_phi and -initial_phi_file both give the start; keep one")
        if self["inertia"] == 0 and any(self.start(f"initial_u_{axis}") is not None for axis in "xyz"):
            raise InputError("-initial_u_x, _y and _z have no effect with -inertia 0; remove them")
        if self["overwrite"] and self["restart"]:
            raise InputError("-overwrite discards the run that -restart would resume; keep one")

    def _resolve_time(self) -> None:
        if self["ts_max_time"] is None and self["ts_max_steps"] is None:
            raise InputError("the run has no end: add -ts_max_time T or -ts_max_steps N")
        if "adaptive" not in self.features:
            self._require("ts_dt")
        elif self["ts_max_time"] and any(
            TIME in symbols_of(self[name]) for name in self.given if "force_" in name and self[name]
        ):
            # The error estimate cannot foresee a force that has yet to come.
            self._default("ts_adapt_dt_max", max(self["ts_max_time"] / 100, self["ts_adapt_dt_min"] or 0))
        if (self["ts_adapt_dt_min"] or 0) > (self["ts_adapt_dt_max"] or math.inf):
            raise InputError("-ts_adapt_dt_min is above -ts_adapt_dt_max")
        if self["scheme"] != "implicit":
            if self["ts_type"] not in (None, "python"):
                raise InputError(
                    f"-ts_type {self['ts_type']} cannot be honoured: -scheme {self['scheme']} is its own integrator; "
                    "cahn_hilliard and navier_stokes take PETSc's with -scheme implicit"
                )
            return
        self._default("ts_type", "bdf")
        if self["ts_type"] not in _IMPLICIT_INTEGRATORS:
            choices = ", ".join(_IMPLICIT_INTEGRATORS)
            raise InputError(f"-ts_type {self['ts_type']} cannot step equations with constraints; use {choices}")
        if (tableau := self.petsc.get("ts_arkimex_type", "l2")) not in _ARKIMEX_TABLEAUX:
            raise InputError(f"-ts_arkimex_type {tableau} has an explicit stage; use {', '.join(_ARKIMEX_TABLEAUX)}")
        if self["energy_audit"]:
            raise InputError("-energy_audit needs a scheme with an energy identity, and -scheme implicit has none")

    def _resolve_box(self) -> None:
        counts = [self[f"da_grid_{axis}"] for axis in "xyz"]
        if counts[0] and counts[1]:
            self._default("domain_cells", tuple(filter(None, counts)))
        self._require("domain_cells")
        dimension = len(self["domain_cells"])
        self._default("domain_lower", (0,) * dimension)
        self._default("domain_upper", (1,) * dimension)
        self.check_dimension(dimension)
        if any(low >= high for low, high in zip(self["domain_lower"], self["domain_upper"], strict=True)):
            raise InputError("-domain_upper must be above -domain_lower on every axis")
        if dimension == 3 and self["domain_diagonal"] == "alternating":
            raise InputError("-domain_diagonal alternating is for 2D boxes; use right")

    @property
    def box_cells(self) -> tuple[int, ...]:
        """The cell counts after -da_grid_* and refinement."""
        factor = 2 ** (self["dm_refine"] + (self["da_refine"] or 0))
        return tuple(factor * (self[f"da_grid_{x}"] or n) for x, n in zip("xyz", self["domain_cells"], strict=False))
