from typing import Any

from numpy.typing import NDArray

OPERATIONS: tuple[str, ...]

def vector_level() -> str: ...
def evaluate(
    code: NDArray[Any],
    uniform: NDArray[Any],
    shape: tuple[int, ...],
    inputs: list[tuple[int, NDArray[Any]]],
    outputs: list[tuple[int, NDArray[Any]]],
    sums: list[int],
) -> NDArray[Any]: ...
