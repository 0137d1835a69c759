"""The order of labels, and labels that mean unknown or are misspelt."""

import re
from collections.abc import Sequence
from difflib import SequenceMatcher
from typing import Any

from casecontrol.data.bands import band_order
from casecontrol.data.spelling import folded, label_key

_UNEXPOSED = "none|never|no|nil|zero|non|not|unexposed|absent|abstainer|nonsmoker|control|placebo"
_DOSE_SCALES = [
    [_UNEXPOSED, "former|ex|past|quit|previous", "current|active"],
    [
        _UNEXPOSED,
        "very low|lowest|minimal|trace",
        "low|light|mild|slight|little|small|few|short",
        "medium|moderate|intermediate|mid|middle|average|some",
        "high|heavy|severe|large|many|long",
        "very high|very heavy|very severe|highest|extreme|all",
    ],
    [
        _UNEXPOSED,
        "rarely|rare|seldom",
        "sometimes|occasional|occasionally",
        "often|frequent|frequently|regular",
        "usually",
        "always|heavy",
    ],
    [_UNEXPOSED, "yearly", "monthly", "weekly", "daily"],
    ["very low", "low", "normal", "high|raised|elevated", "very high"],
    ["normal", "borderline", "mild", "moderate", "severe"],
    ["underweight", "normal|healthy", "overweight", "obese"],
    [_UNEXPOSED, "primary", "secondary", "tertiary"],
    ["0", "i", "ii", "iii", "iv", "v"],
]
_FILLER = re.compile(
    r"\b(smoker|smoked|smoking|drinker|user|use|dose|exposure|exposed|stage|grade|weight)s?\b"
)
_NO_EXPOSURE = re.compile(
    r"0|none|never|no|nil|zero|absent|placebo|abstainers?|abstinent"
    r"|(no|never|without) [a-z]+( [a-z]+)?"
    r"|(non|not|un) ?(use[rd]?|exposed|treated|vaccinated|smok(er|ing)|drink(er|ing))s?"
)
_UNKNOWN = re.compile(
    r"\?+|-+|dk|d/k|nk|nd|nr|unk\w*|refused?|missing|unsure|declined|k\.? ?a\.?"
    r"|(do ?n[o']?t|not|no) (know|known|sure|asked|stated|recorded|answer|data|applicable"
    r"|information|info|record|response|result)"
)


_BELOW = re.compile(r"^(<|≤|under |below |less than |up to )|(or|and) (less|under|below|younger)$")
_ABOVE = re.compile(r"^(>|over |above |more than )")
# A dash is a sign only where it cannot be the dash of a range.
_NUMBER = re.compile(r"((?:(?<![\w.])(?<![\w.] )[-−])?\d+(?:\.\d+)?)")


def natural_order(names: Sequence[str]) -> list[str]:
    """Returns the names as a reader would sort them.

    For example, `<64` comes before `65-74` and `75+`, and `site 2` comes before `site 10`.
    """

    def key(name: str) -> tuple[Any, ...]:
        text = re.sub(r"(?<=\d),(?=\d{3}\b)", "", label_key(name))
        prefix, *parts = _NUMBER.split(text)
        numbers = [float(part.replace("−", "-")) for part in parts[::2]]
        below = _BELOW.search(text) or re.search("[<≤]", prefix)
        side = -1 if below else int(bool(_ABOVE.search(text)))
        stem = re.sub(r"[\W_]+|\b(under|below|less|more|than|up|to|over|above)\b", "", prefix)
        return stem, numbers[:1], side, numbers[1:], text

    words = [name for name in names if not re.search(r"\d", name)]
    if bands := band_order([name for name in names if re.search(r"\d", name)]):
        return bands + sorted(words, key=key)
    return sorted(names, key=key)


def _by_words(names: Sequence[str]) -> list[str] | None:
    words = [
        " ".join(_FILLER.sub("", re.sub(r"[-_.]", " ", folded(name))).split()) for name in names
    ]
    for dose_scale in _DOSE_SCALES:
        rank_of = {
            word: rank for rank, synonyms in enumerate(dose_scale) for word in synonyms.split("|")
        }
        ranks = [rank_of.get(word, -1) for word in words]
        if min(ranks) >= 0 and len({*ranks}) == len(ranks):
            return [name for _, name in sorted(zip(ranks, names, strict=True))]
    return None


def _by_bands(names: Sequence[str]) -> list[str] | None:
    """Returns bands such as `none`, `1-9 g/day` and `10+` in order, or None for other labels.

    `site 1` and `2 - white` are not bands.
    """
    unexposed = [name for name in names if re.fullmatch(_UNEXPOSED, folded(name))]
    bands = band_order([name for name in names if name not in unexposed])
    # On a scale of time since the exposure, "never" comes after the longest time.
    if unexposed and any(re.search(r"\b(ago|since|before|earlier)\b", folded(x)) for x in names):
        return None
    return unexposed + bands if bands and len(unexposed) <= 1 else None


def _by_alleles(names: Sequence[str]) -> list[str] | None:
    pairs = [re.sub("[/|]", "", name) for name in names]
    alleles = sorted({*"".join(pairs)})
    if len(alleles) != 2 or {*map(len, pairs)} != {2} or not "".join(alleles).isalpha():
        return None
    copies = [pair.count(alleles[1]) for pair in pairs]
    if sorted(copies) != [0, 1, 2]:
        return None
    return [name for _, name in sorted(zip(copies, names, strict=True))]


def evident_order(names: Sequence[str]) -> list[str] | None:
    """Returns the names from lowest to highest, or None if the labels do not show an order."""
    return _by_words(names) or _by_bands(names) or _by_alleles(names)


def means_unknown(name: str) -> bool:
    return bool(_UNKNOWN.fullmatch(folded(name).replace("’", "'")))


def unexposed_level(names: Sequence[str]) -> str | None:
    """Returns the one level that means no exposure, or None unless there is exactly one."""
    found = [
        name
        for name in names
        if _NO_EXPOSURE.fullmatch(" ".join(re.sub(r"(?<!^)[-_.]", " ", folded(name)).split()))
        and not means_unknown(" ".join(name.split()[:2]))
    ]
    return found[0] if len(found) == 1 else None


def misspells(name: str, other: str) -> bool:
    """Returns whether two words differ by a typing error, and not by a number or a sign."""
    first, second = folded(name), folded(other)
    alike = sorted(first) == sorted(second) or SequenceMatcher(None, first, second).ratio() >= 0.8
    return (
        first != second and alike and len(first) > 2 and (first + second).replace(" ", "").isalpha()
    )
