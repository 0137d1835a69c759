"""The words that `design=` takes in the functions that plan a study."""

from collections.abc import Mapping
from typing import Literal, TypeAlias

from casecontrol.errors import InputError, listed

Design: TypeAlias = Literal["unmatched", "strata", "sets", "stratified", "matched"]

# Each function's own word for every word that has a meaning there. Its outputs have its own words.
FOR_PRECISION = {"unmatched": "unmatched", "sets": "sets"}
FOR_POWER = FOR_PRECISION | dict.fromkeys(["strata", "stratified", "matched"], "strata")
FOR_SCENARIOS = dict.fromkeys(["unmatched", "strata", "stratified"], "stratified")
FOR_SCENARIOS |= {"sets": "sets", "matched": "matched"}


def own_word(design: object, words: Mapping[str, str]) -> str:
    if not isinstance(design, str) or design not in words:
        documented = [word for word in ("unmatched", "strata", "sets") if word in words]
        raise InputError(f"design must be one of {listed(documented)}, not {design!r}")
    return words[design]
