"""The rule by which `power` and `simulate` decide that a study rejects the null hypothesis."""

import math

import numpy as np

from casecontrol.data import Counts, Mask
from casecontrol.engine import Settings
from casecontrol.engine.calls import Call
from casecontrol.engine.fitting import prepared


def largest_log_p(settings: Settings) -> float:
    """Returns the largest log p-value that rejects: log α, plus a margin for rounding.

    The margin is needed because an exact p-value can equal α.
    """
    return math.log1p(-settings.confidence_level) + 1e-12


def rejects(call: Call, studies: Counts) -> Mask:
    """Returns which studies reject the null hypothesis.

    It uses the p-value or, for a method without one, whether the interval excludes the null value.
    """
    method = call.entry.method
    log_alpha = largest_log_p(call.settings)
    if method.rejects:
        with np.errstate(all="ignore"):
            data = prepared(method, studies)
            return np.asarray(method.rejects(data, call.settings, log_alpha, **call.options), bool)
    computed = call.on(studies)
    if computed.has_test:
        return computed.column("log_p_value") <= log_alpha
    null = computed.scale.null if computed.scale else math.nan
    return (computed.column("low") > null) | (computed.column("high") < null)
