"""The built-in reader of exposures, which is for PLINK's formats."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from casecontrol import InputError
from casecontrol.data import Exposures
from casecontrol.engine import hookimpl

_SUFFIXES = (".bed", ".bim", ".fam", ".pgen", ".pvar", ".psam")


@hookimpl
def casecontrol_read_exposures(path: Path, options: Mapping[str, Any]) -> Exposures | None:
    path = path.expanduser()
    is_prefix = not path.is_file() and any(Path(f"{path}{x}").is_file() for x in _SUFFIXES)
    if path.suffix not in _SUFFIXES and not is_prefix:
        return None
    for name in options.keys() - {"coding", "allele"}:
        raise InputError(f"PLINK's files have no option {name!r}. They have coding and allele")
    return Exposures.from_plink(path, **options)
