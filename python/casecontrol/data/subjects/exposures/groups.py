"""Groups of codes, chosen by name, by pattern or by prefix."""

import fnmatch
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, TypeAlias

from casecontrol.data.names import is_pattern
from casecontrol.data.spelling import shown
from casecontrol.display.numbers import capitalised
from casecontrol.errors import InputError, listed

# The codes in each group, as indices into a list of the codes.
Groups: TypeAlias = Mapping[str, Sequence[int]]
Grouping: TypeAlias = Mapping[str, Any] | Sequence[int] | None


def fitting_codes(wanted: object, codes: Mapping[str, Any]) -> list[str]:
    """Returns the code itself if there is one, and otherwise those that fit it as a pattern."""
    text = wanted.strip() if isinstance(wanted, str) else shown(wanted)
    if text in codes or not is_pattern(text):
        return [text] if text in codes else []
    return [*filter(re.compile(fnmatch.translate(text)).match, codes)]


def prefix_lengths(grouping: Any) -> list[int]:
    """Returns the lengths in order, or none if the groups are not by prefix."""
    if grouping is None or (isinstance(grouping, Mapping) and grouping):
        return []
    lengths = [*grouping] if isinstance(grouping, Iterable) else [grouping]
    are_lengths = (n is not True and isinstance(n, Integral) and int(n) > 0 for n in lengths)
    if not lengths or not all(are_lengths):
        raise InputError(
            "groups (--groups) must map names to codes or patterns, as in {'NSAID': 'M01A*'}, or"
            " list the lengths of prefixes, as in [3, 4]"
        )
    return sorted(map(int, lengths))


def _by_prefix(codes: Sequence[str], lengths: Sequence[int]) -> Groups:
    groups: dict[str, list[int]] = {}
    for place, code in enumerate(codes):
        for prefix in {code[:length] for length in lengths}:
            groups.setdefault(prefix, []).append(place)
    return dict(sorted(groups.items()))


def groups_of(codes: Sequence[str], grouping: Any) -> tuple[Groups, list[str]]:
    """Returns the groups in sorted order, and a warning if a code or a pattern fits nothing."""
    if lengths := prefix_lengths(grouping):
        return _by_prefix(codes, lengths), []
    places, groups, unused = {code: place for place, code in enumerate(codes)}, {}, []
    for name, wanted in grouping.items():
        patterns = (
            [wanted] if isinstance(wanted, str) or not isinstance(wanted, Iterable) else [*wanted]
        )
        if not patterns or not all(isinstance(x, str | Integral) for x in patterns):
            raise InputError(
                f"groups (--groups): {name!r} must have a code, a pattern or a list of them, as"
                f" text, not {wanted!r}"
            )
        found = {pattern: fitting_codes(pattern, places) for pattern in patterns}
        groups[shown(name)] = sorted({places[code] for fit in found.values() for code in fit})
        unused += [pattern for pattern, fit in found.items() if not fit]
    if not unused:
        return dict(sorted(groups.items())), []
    message = (
        f"no record has a code that fits {listed(dict.fromkeys(unused), 5)}. The records have codes"
        f" such as {listed(sorted(codes)[:3])}. Letter case matters, and a prefix must end in *"
    )
    if not any(groups.values()):
        raise InputError(f"groups (--groups): {message}")
    return dict(sorted(groups.items())), [f"{capitalised(message)}."]


def of_letter_case(codes: Iterable[str]) -> list[str]:
    """Returns a warning if two codes differ only in letter case."""
    spellings: dict[str, str] = {}
    if not (alike := [x for x in codes if spellings.setdefault(x.casefold(), x) != x]):
        return []
    return [
        "Codes that differ only in letter case were treated as different codes, such as"
        f" {alike[0]!r} and {spellings[alike[0].casefold()]!r}. If they are the same code, spell"
        " them the same way."
    ]
