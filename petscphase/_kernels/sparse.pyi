from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

def multiply_add(starts: _Array, columns: _Array, products: list[tuple[_Array, _Array, _Array]]) -> None: ...
