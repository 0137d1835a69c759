from collections.abc import Callable, Sequence
from typing import Any, Self, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

__all__ = [
    "SUMS",
    "Census",
    "Numbering",
    "Shuffles",
    "StepDown",
    "Workbook",
    "__version__",
    "accumulate",
    "add_listed_odds",
    "add_null_odds",
    "attributable",
    "binomial_quantiles",
    "blaker",
    "choose_controls",
    "conditional_mle",
    "cornfield",
    "deviates",
    "draw_sets",
    "draw_strata",
    "enumerate",
    "exact",
    "exact_logistic",
    "exact_rates",
    "exp",
    "first_is_commoner",
    "first_rows",
    "fisher",
    "gather_bits",
    "gather_texts",
    "id_keys",
    "instruction_set",
    "is_release",
    "moments",
    "normal_log_p",
    "null_outcomes",
    "null_score",
    "pack",
    "pack_frame",
    "pack_genotypes",
    "pack_sparse",
    "paired_limits",
    "plain_counts",
    "rank_texts",
    "ready_columns",
    "regression",
    "regular_rows",
    "residuals",
    "risk_limits",
    "screen_models",
    "set_scores",
    "shortest",
    "split_wide",
    "summarise_records",
    "trend",
    "unconditional",
    "zelen",
]

_Floats: TypeAlias = NDArray[np.float64]
_Figures: TypeAlias = tuple[_Floats, ...]
_Counts: TypeAlias = tuple[_Floats, _Floats, _Floats, _Floats, _Floats | None]
_People: TypeAlias = tuple[
    NDArray[np.bool_], NDArray[np.int64], bool, _Floats | None, _Floats | None
]
_Words: TypeAlias = NDArray[np.uint64]
_Room: TypeAlias = tuple[_Words, _Words]
_Bits: TypeAlias = tuple[_Words, _Words, NDArray[np.bool_], _Words | None]
_Variants: TypeAlias = tuple[str, int, int, int]
_Found: TypeAlias = tuple[NDArray[np.bool_], NDArray[np.int64]]
_Screened: TypeAlias = tuple[
    list[_Floats], int, _People, tuple[_Bits, NDArray[np.int64] | None] | _Floats, _Bits | None
]
_Settings: TypeAlias = tuple[float, str, float, int]

SUMS: list[str]
__version__: str

def instruction_set() -> str: ...
def is_release() -> bool: ...
def plain_counts(values: Sequence[Any], most: int, apart: bool) -> Any: ...
def ready_columns(
    estimates: object, names: tuple[str, ...], rows: int
) -> dict[str, _Floats] | None: ...
def gather_texts(joined: str, rows: NDArray[np.int64]) -> str: ...
def id_keys(ids: NDArray[np.int64] | str) -> NDArray[np.uint64]: ...
def choose_controls(
    people: tuple[NDArray[np.int64], NDArray[np.bool_], NDArray[np.uint64]],
    limits: list[tuple[NDArray[np.float64], float]],
    follow_up: tuple[_Floats, _Floats, tuple[NDArray[Any], ...]] | None,
    rule: tuple[int, bool, int, int],
    threads: int,
    report: Callable[[int], object],
) -> list[NDArray[np.uint32]] | None: ...

@final
class Numbering:
    def __new__(cls) -> Self: ...
    def __len__(self) -> int: ...
    def joined(self) -> str: ...
    def add(self, labels: NDArray[np.int64] | str) -> NDArray[np.uint32]: ...
    def find(self, labels: NDArray[np.int64] | str) -> NDArray[np.uint32]: ...

def summarise_records(
    records: tuple[NDArray[np.uint32], NDArray[np.uint32], _Floats, _Floats],
    groups: tuple[NDArray[np.uint32], NDArray[np.uint32], int],
    members: tuple[NDArray[np.uint32], _Floats, _Floats],
    summary: str,
    values: _Floats,
) -> tuple[NDArray[np.int64], NDArray[np.uint32], _Floats]: ...
def rank_texts(
    joined: str, skipped: list[str], tidy: bool
) -> tuple[NDArray[np.int64], NDArray[np.int64]]: ...
def exp(logs: _Floats) -> _Floats: ...
def exact(counts: _Counts, settings: _Settings, mid_p: bool, null: float) -> _Figures: ...
def exact_rates(counts: _Counts, settings: _Settings, mid_p: bool, null: float) -> _Figures: ...
def enumerate(counts: _Counts, settings: _Settings, mid_p: bool, null: float) -> _Figures: ...
def shortest(counts: _Counts, settings: _Settings, by_tail: bool, null: float) -> _Figures: ...
def blaker(counts: _Counts, settings: _Settings, null: float) -> _Figures: ...
def unconditional(counts: _Counts, settings: _Settings, by_z: bool) -> _Figures: ...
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
) -> list[float]: ...
def normal_log_p(statistics: _Floats, alternative: str) -> _Floats: ...
def set_scores(people: _People, log_odds: _Floats, values: _Floats) -> _Floats: ...
def regression(
    columns: list[_Floats],
    outcome: _People | tuple[_People, _Floats, _Floats, bool],
    settings: _Settings,
    firth: bool,
    robust: bool,
    profiled: list[int],
    tested: list[list[int]],
) -> dict[str, Any]: ...
def screen_models(
    screened: _Screened,
    settings: _Settings,
    fit: tuple[bool, bool, float | None] | None,
    score: float | None,
    limits: tuple[float, float] | None,
) -> dict[str, _Floats]: ...
def pack(
    arrays: list[NDArray[Any]],
    length: int,
    by_subject: bool,
    missing: float,
    space: _Room,
    threads: int,
) -> _Found: ...
def pack_frame(
    stream: object, places: list[int], subjects: int, space: _Room
) -> tuple[_Found, tuple[list[tuple[int, list[str]]], list[int]]]: ...
def pack_sparse(
    matrix: tuple[NDArray[np.int64], NDArray[np.int64], _Floats],
    subjects: int,
    missing: float,
    space: _Room,
    threads: int,
) -> _Found: ...
def pack_genotypes(
    variants: _Variants,
    recessive: bool,
    turned: NDArray[np.bool_] | None,
    space: _Room,
    twos: _Words | None,
    threads: int,
) -> _Found: ...
def first_is_commoner(variants: _Variants) -> NDArray[np.bool_]: ...
def gather_bits(
    bits: _Bits, subjects: int, rows: NDArray[np.int64], space: _Room, threads: int
) -> _Found: ...
def split_wide(
    block: bytes, delimiter: int, uses: bytes
) -> tuple[NDArray[np.int8], int, list[tuple[int, int, bytes]], bytes] | None: ...
def trend(
    cases: _Floats,
    controls: _Floats,
    repeats: _Floats | None,
    scores: list[int],
    settings: _Settings,
    mid_p: bool,
    null: float,
) -> tuple[_Floats, ...]: ...
def exact_logistic(
    groups: NDArray[np.int64], repeats: _Floats, terms: list[int], settings: _Settings, mid_p: bool
) -> tuple[_Floats, ...]: ...
def zelen(counts: _Counts, settings: _Settings) -> tuple[_Floats, ...]: ...
def deviates(stream: int, count: int) -> tuple[_Floats, _Floats]: ...
def binomial_quantiles(trials: _Floats, p: float, deviates: tuple[_Floats, _Floats]) -> _Floats: ...
def first_rows(block: bytes, delimiter: int, most: int) -> list[tuple[list[str], int]]: ...
def regular_rows(
    block: bytes, delimiter: int, width: int
) -> tuple[bytes, int, list[tuple[int, int, int, bool]]]: ...

@final
class Workbook:
    def __new__(cls, content: bytes) -> Self: ...
    def sheets(self) -> list[tuple[str, bool, bool]]: ...
    def cells(
        self, sheet: str, most_rows: int, most_cells: int
    ) -> tuple[NDArray[np.uint32], NDArray[np.uint32], NDArray[np.uint8], _Floats, list[str]]: ...
    def merged(self, sheet: str) -> list[tuple[int, int, int]]: ...

@final
class Shuffles:
    def __new__(
        cls,
        case: NDArray[np.bool_],
        stratum: NDArray[np.int64],
        seed: int | None,
        key: int,
        numbers: tuple[int, int],
        threads: int,
    ) -> Self: ...
    def planes(self) -> NDArray[np.uint64]: ...

@final
class StepDown:
    def __new__(cls, observed: _Floats, shuffles: int) -> Self: ...
    def add_exposures(
        self,
        shuffles: Shuffles,
        bits: _Bits,
        ranks: NDArray[np.int64],
        rule: str,
        settings: _Settings,
    ) -> None: ...
    def add(self, rank: int, first: int, p_values: _Floats) -> None: ...
    def exceeded(self) -> tuple[NDArray[np.uint64], _Floats]: ...

def add_null_odds(
    odds: tuple[_Floats, _Floats],
    counts: _Counts,
    listing: tuple[bool, float],
    rule: str,
    settings: _Settings,
) -> None: ...
def add_listed_odds(
    odds: tuple[_Floats, _Floats], sizes: list[int], p_values: _Floats, probabilities: _Floats
) -> None: ...
def null_outcomes(
    counts: _Counts, listing: tuple[bool, float], threads: int
) -> tuple[_Floats, list[int], _Floats]: ...

@final
class Census:
    def __new__(
        cls,
        case: NDArray[np.bool_],
        unit: NDArray[np.int64],
        count: _Floats | None,
        repeats: _Floats,
        starts: list[int],
        merging: bool,
    ) -> Self: ...
    def most_rows(self) -> int: ...
    def count_genotypes(
        self, variants: _Variants, coding: str, turned: NDArray[np.bool_] | None, threads: int
    ) -> tuple[_Floats, NDArray[np.int64]]: ...
    def count_doses(self, bits: _Bits, threads: int) -> tuple[_Floats, NDArray[np.int64]]: ...
    def count(self, bits: _Bits, threads: int) -> tuple[_Floats, NDArray[np.int64]]: ...
