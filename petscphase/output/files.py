"""Writes that leave either the old file or the whole new one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from petscphase.errors import InputError

UNFINISHED = ".partial"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror or error}; free some space or choose another -output_dir"
        ) from None


def unfinished(path: Path) -> Path:
    return path.with_name(path.name + UNFINISHED)


def discard(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def write_text(path: Path, text: str) -> None:
    with writing(path):
        try:
            with unfinished(path).open("w", encoding="utf-8", errors="backslashreplace") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            unfinished(path).replace(path)
        finally:
            discard(unfinished(path))
