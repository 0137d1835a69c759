"""Reading a file of exposures, through the plugin that knows its format."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from casecontrol.data import Exposures
from casecontrol.data.subjects.exposures.held import Held
from casecontrol.data.subjects.exposures.matrix import AnyPath, distinct_paths, held_by, holding
from casecontrol.data.subjects.exposures.plink import refuse_other_genotypes
from casecontrol.engine.registry import REGISTRY
from casecontrol.errors import CaseControlError, InputError, PluginError


def read_exposures(path: AnyPath | Sequence[AnyPath], **options: Any) -> Exposures:
    """Open a file of exposures: PLINK's, or one in a format that a plugin reads.

    Args:
        path: The file, or for PLINK its prefix. The exposures of a list of files, which must have
            the same people, are joined in the order given.
        **options: The reader's own options. PLINK's are those of `Exposures.from_plink`.
    """
    paths = distinct_paths("path", path)
    return holding(Exposures, Held.joined([held_by(_read(x, options)) for x in paths], paths))


def _read(path: Path, options: dict[str, Any]) -> Exposures:
    for provider, reader in REGISTRY.each_reader():
        try:
            exposures = reader(path=path, options=dict(options))
        except CaseControlError:
            raise
        except Exception as error:
            error.add_note(f"Raised by the reader of {provider}, on {path}.")
            raise
        if isinstance(exposures, Exposures):
            return exposures
        if exposures is not None:
            raise PluginError(
                f"The reader of {provider} returned {type(exposures).__name__}, not Exposures"
            )
    refuse_other_genotypes(path)
    reason = (
        "no installed plugin reads exposures in its format"
        if path.exists()
        else "there is no such file"
    )
    raise InputError(" ".join([f"cannot read {path}: {reason}.", *REGISTRY.problems]))
