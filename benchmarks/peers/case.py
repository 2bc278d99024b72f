"""A workload's options, for the peers. It reads only the files in ../workloads, and trusts them."""

import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any

import sympy

DEFAULTS = {
    "well_height": "0.25",
    "well_minima": "-1,1",
    "mobility": "1",
    "viscosity": "1",
    "capillary": "1",
    "drag": "0",
}


class Case(dict[str, str]):
    def __init__(self, path: str) -> None:
        words = shlex.split(Path(path).read_text(), comments=True)
        super().__init__(DEFAULTS, **{name[1:]: text for name, text in zip(words[::2], words[1::2], strict=True)})

    def real(self, key: str) -> float:
        return float(self[key])

    def reals(self, key: str) -> list[float]:
        return [float(text) for text in self[key].split(",")]

    def formula(self, key: str) -> sympy.Expr:
        return sympy.sympify(self[key].replace("^", "**"))

    def box(self) -> tuple[list[int], list[float], list[float]]:
        cells = [int(count) for count in self.reals("domain_cells")]
        lower = self.reals("domain_lower") if "domain_lower" in self else [0.0] * len(cells)
        upper = self.reals("domain_upper") if "domain_upper" in self else [1.0] * len(cells)
        return cells, lower, upper

    def well(self) -> tuple[Callable[..., Any], ...]:
        """f(phi), then the split and the secant f' as functions of the new and the old phi."""
        height, (a, b) = self.real("well_height"), self.reals("well_minima")
        mid, d2 = (a + b) / 2, ((b - a) / 2) ** 2
        return (
            lambda p: height * ((p - mid) ** 2 - d2) ** 2,
            lambda p, q: 4 * height * ((p - mid) ** 3 - d2 * (q - mid)),
            lambda p, q: height * ((p - mid) ** 2 + (q - mid) ** 2 - 2 * d2) * (p + q - 2 * mid),
        )
