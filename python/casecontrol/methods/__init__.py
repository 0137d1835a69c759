"""The built-in plugin. Importing each module adds its methods to the catalog."""

from casecontrol.engine import Method, hookimpl
from casecontrol.methods import exact
from casecontrol.methods.catalog import CATALOG

__all__ = ["casecontrol_methods", "exact"]


@hookimpl
def casecontrol_methods() -> list[Method]:
    return CATALOG
