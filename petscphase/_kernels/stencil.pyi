from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]
_Numbers = tuple[float, float, float]

def multiply(
    x: _Array, coefficients: _Array, geometry: _Array, numbers: _Numbers, weights: _Array, out: _Array
) -> None: ...
def relax(
    x: _Array, coefficients: _Array, geometry: _Array, numbers: _Numbers, rhs: _Array, colour: int, passes: int
) -> None: ...
def restrict_residual(
    x: _Array, coefficients: _Array, geometry: _Array, numbers: _Numbers, rhs: _Array, coarse: _Array
) -> None: ...
def prolong(coarse: _Array, fine: _Array) -> None: ...
def average(fine: _Array, z: _Array, y: _Array, x: _Array, coarse: _Array) -> None: ...
