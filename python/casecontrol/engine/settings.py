"""The settings that every method receives with its data."""

from functools import lru_cache
from numbers import Integral, Real
from statistics import NormalDist
from typing import Any, Literal, NamedTuple, TypeAlias

from casecontrol.errors import InputError

Alternative: TypeAlias = Literal["two-sided", "less", "greater"]

_normal_quantile = NormalDist().inv_cdf


class Settings(NamedTuple):
    """The confidence level, alternative and threads of a call to `compute`.

    A method always computes both limits, each with probability `tail` beyond it. For a one-sided
    interval, the engine then replaces one limit with the end of the measure's range.

    Attributes:
        confidence_level: Between 0 and 1.
        alternative: `"two-sided"`, `"less"` or `"greater"`.
        z: The standard normal quantile with probability `tail` above it.
        threads: The maximum number of threads, or 0 for one per core.
    """

    confidence_level: float
    alternative: Alternative
    z: float
    threads: int

    @property
    def tail(self) -> float:
        """The probability beyond each limit."""
        alpha = 1 - self.confidence_level
        return alpha / 2 if self.alternative == "two-sided" else alpha


def checked_threads(threads: int | None) -> int:
    """Returns the number of threads for the core, where 0 means one per core."""
    return 0 if threads is None else min(positive_integer("threads", threads), 1024)


def checked_settings(level: float, alternative: Alternative, threads: int | None) -> Settings:
    if not ((type(level) is float or isinstance(level, Real)) and 1e-12 <= level < 1):
        is_percentage = isinstance(level, Real) and 1 < level < 100
        advice = (
            f"For {level:g}%, give {level / 100:g}" if is_percentage else "The usual value is 0.95"
        )
        lowest = "1e-12" if isinstance(level, Real) and 0 < float(level) < 1 else "0"
        raise InputError(
            f"confidence_level (--level) must lie between {lowest} and 1, not {level!r}. {advice}"
        )
    if not isinstance(alternative, str) or alternative not in ("two-sided", "less", "greater"):
        raise InputError(
            f"alternative must be 'two-sided', 'less' or 'greater', not {alternative!r}"
        )
    threads = checked_threads(threads)
    return _settings(float(level), alternative, threads)


# Cached, because a program uses few levels and the quantile would take 5% of a single call.
@lru_cache(maxsize=32, typed=True)
def _settings(level: float, alternative: Alternative, threads: int) -> Settings:
    z = (
        -_normal_quantile((1 - level) / 2)
        if alternative == "two-sided"
        else _normal_quantile(level)
    )
    return Settings(level, alternative, z, threads)


def positive_integer(name: str, value: object) -> int:
    is_whole_number = isinstance(value, Integral) or (
        isinstance(value, float) and value.is_integer()
    )
    if not is_whole_number or isinstance(value, bool) or int(value) < 1:  # type: ignore[call-overload]
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}")
    return int(value)  # type: ignore[call-overload, no-any-return]


def checked_seed(seed: object) -> int:
    """Returns the seed. Without one, it draws one that is short enough to copy by hand."""
    if seed is None:
        import secrets

        return secrets.randbits(31)
    if isinstance(seed, bool) or not isinstance(seed, Integral) or not 0 <= int(seed) < 2**64:
        raise InputError(f"seed (--seed) must be a whole number from 0 to 2^64 - 1, not {seed!r}")
    return int(seed)


def as_arguments(settings: Settings) -> dict[str, Any]:
    """Returns the settings as keyword arguments of `compute`."""
    return {
        "confidence_level": settings.confidence_level,
        "alternative": settings.alternative,
        "threads": settings.threads or None,
    }
