"""The one rule by which `power` and `simulate` say that a study rejects no effect."""

import math

import numpy as np

from casecontrol.data import Counts, Mask
from casecontrol.engine import Settings
from casecontrol.engine.calls import Call
from casecontrol.engine.fitting import prepared


def largest_log_p(settings: Settings) -> float:
    """A p-value of at most α rejects. An exact one can be α itself, but for rounding."""
    return math.log1p(-settings.confidence_level) + 1e-12


def rejects(call: Call, studies: Counts) -> Mask:
    """By the p-value; or for a method that has none, by an interval that leaves out no effect."""
    method, log_alpha = call.entry.method, largest_log_p(call.settings)
    if method.rejects:
        with np.errstate(all="ignore"):
            data = prepared(method, studies)
            return np.asarray(method.rejects(data, call.settings, log_alpha, **call.options), bool)
    computed = call.on(studies)
    if computed.has_test:
        return computed.column("log_p_value") <= log_alpha
    null = computed.scale.null if computed.scale else math.nan
    return (computed.column("low") > null) | (computed.column("high") < null)
