"""Python keywords as options."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from petscphase.options.reader import Texts, expand
from petscphase.options.values import as_text
from petscphase.physics.initial import Start

_STARTS = ("initial_phi", "initial_u_x", "initial_u_y", "initial_u_z")


def from_keywords(file: str | os.PathLike[str] | None, keywords: dict[str, Any]) -> tuple[Texts, dict[str, Start]]:
    """A keyword of None removes the file's option."""
    starts: dict[str, Start] = {}
    pairs = [] if file is None else [("options_file", os.fspath(file))]
    for name, value in keywords.items():
        if name in _STARTS and (callable(value) or np.ndim(value) > 0):
            starts[name] = value if callable(value) else np.array(value, float)
        elif value is not None:
            bare_flag = value is True and ("view" in name or "monitor" in name or "reason" in name)
            pairs.append((name, "" if bare_flag else as_text(np.asarray(value).tolist())))
    removed = {name for name, value in keywords.items() if value is None} | starts.keys()
    removed |= {"initial_phi_file"} if "initial_phi" in starts else set()
    return {name: text for name, text in expand(pairs, Path()).items() if name not in removed}, starts
