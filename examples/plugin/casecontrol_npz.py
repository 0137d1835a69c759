"""A reader of exposures in NumPy's .npz files, as a casecontrol plugin."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from casecontrol import Exposures, InputError, hookimpl


@hookimpl
def casecontrol_read_exposures(path: Path, options: Mapping[str, Any]) -> Exposures | None:
    """Reads the arrays `values`, `names` and `ids`. Its one option is a code for `missing`."""
    if path.suffix != ".npz" or not path.is_file():
        return None
    for name in options.keys() - {"missing"}:
        raise InputError(f"an .npz file has no option {name!r}")
    with np.load(path) as arrays:
        if lacking := {"values", "names", "ids"} - {*arrays}:
            raise InputError(f"{path} has no array {min(lacking)!r}")
        return Exposures(arrays["values"], arrays["names"], ids=arrays["ids"], **options)
