from typing import Any

from numpy.typing import NDArray

_Array = NDArray[Any]

def multiply_add(starts: _Array, columns: _Array, products: list[tuple[_Array, _Array, _Array]]) -> None: ...
