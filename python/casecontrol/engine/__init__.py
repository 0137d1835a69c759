"""`compute`, and the code that checks a call, runs the method and builds the result."""

from casecontrol.engine.adjustment import adjust
from casecontrol.engine.estimates import Estimates, Status
from casecontrol.engine.fitting import available_methods
from casecontrol.engine.hook import hookimpl
from casecontrol.engine.measure import Measure
from casecontrol.engine.method import Method
from casecontrol.engine.readers import read_exposures
from casecontrol.engine.registry import register
from casecontrol.engine.result import Result
from casecontrol.engine.run import compute
from casecontrol.engine.settings import Alternative, Settings

__all__ = [
    "Alternative",
    "Estimates",
    "Measure",
    "Method",
    "Result",
    "Settings",
    "Status",
    "adjust",
    "available_methods",
    "compute",
    "hookimpl",
    "read_exposures",
    "register",
]
