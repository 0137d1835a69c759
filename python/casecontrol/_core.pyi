from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

__all__ = [
    "__version__",
    "accumulate",
    "attributable",
    "conditional_mle",
    "cornfield",
    "draw_sets",
    "draw_strata",
    "enumerate",
    "exact",
    "exp",
    "fisher",
    "instruction_set",
    "is_release",
    "logistic",
    "moments",
    "normal_log_p",
    "null_score",
    "paired_limits",
    "rank_texts",
    "ready_columns",
    "residuals",
    "risk_limits",
    "shortest",
]

_Floats: TypeAlias = NDArray[np.float64]
_Figures: TypeAlias = tuple[_Floats, ...]
_Counts: TypeAlias = tuple[_Floats, _Floats, _Floats, _Floats, _Floats | None]
_People: TypeAlias = tuple[
    NDArray[np.bool_], NDArray[np.int64], bool, _Floats | None, _Floats | None
]
_Settings: TypeAlias = tuple[float, str, float, int]

__version__: str

def instruction_set() -> str: ...
def is_release() -> bool: ...
def ready_columns(
    found: object, names: tuple[str, ...], rows: int
) -> dict[str, _Floats] | None: ...
def rank_texts(
    joined: str, skipped: list[str], tidy: bool
) -> tuple[NDArray[np.int64], NDArray[np.int64]]: ...
def exp(logs: _Floats) -> _Floats: ...
def exact(counts: _Counts, settings: _Settings, mid_p: bool, null: float) -> _Figures: ...
def enumerate(counts: _Counts, settings: _Settings, mid_p: bool, null: float) -> _Figures: ...
def shortest(counts: _Counts, settings: _Settings, by_tail: bool, null: float) -> _Figures: ...
def fisher(counts: _Counts, settings: _Settings) -> _Figures: ...
def conditional_mle(counts: _Counts, settings: _Settings) -> _Figures: ...
def moments(counts: _Counts, settings: _Settings, odds_ratio: float) -> _Figures: ...
def risk_limits(
    counts: _Counts, settings: _Settings, ratio: bool, continuity: bool
) -> _Figures: ...
def cornfield(
    counts: _Counts, settings: _Settings, continuity: bool, unbiased: bool
) -> _Figures: ...
def residuals(counts: _Counts, settings: _Settings, odds_ratios: _Floats) -> _Figures: ...
def null_score(counts: _Counts, settings: _Settings) -> _Figures: ...
def paired_limits(counts: _Counts, settings: _Settings, ratio: bool) -> _Figures: ...
def attributable(
    counts: _Counts, settings: _Settings, known: tuple[list[float], list[float]] | None
) -> _Figures: ...
def draw_strata(
    groups: list[tuple[int, float]],
    strata: int,
    matched: bool,
    which: tuple[int, int, int],
    threads: int,
) -> _Figures: ...
def draw_sets(
    sets: int, kinds: list[float], which: tuple[int, int, int], threads: int
) -> _Figures: ...
def accumulate(
    intervals: list[_Floats],
    log_p_values: _Floats | None,
    truth: float,
    null: float,
    log_alpha: float,
) -> dict[str, float]: ...
def normal_log_p(statistics: _Floats, alternative: str) -> _Floats: ...
def logistic(
    columns: list[_Floats],
    people: _People,
    settings: _Settings,
    firth: bool,
    robust: bool,
    profiled: list[int],
    tested: list[list[int]],
) -> dict[str, Any]: ...
