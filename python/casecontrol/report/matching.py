"""Whether the matching of a case-control study mattered (Rothman 1986, chapter 13)."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from casecontrol.data import Counts, Data, Strata, Subjects
from casecontrol.data.convert import convert
from casecontrol.data.tables import repeats_of
from casecontrol.display import numbers
from casecontrol.display.grid import Grid, Shown, View
from casecontrol.engine import compute
from casecontrol.errors import InputError

_KOEPSELL = (
    "The crude odds ratio is further from 1 than the matched one, though the matching ratio is "
    "constant. That is unusual (Koepsell 1984): look for effect modification, and for errors in "
    "coding or labelling."
)


@dataclass(frozen=True, repr=False)
class MatchingEvaluation(Shown):
    """What `evaluate_matching` found.

    Attributes:
        crude: The odds ratio of the pooled table.
        matched: The conditional maximum likelihood estimate.
        ratio: `crude / matched`.
        informative_share: The share of sets with both exposures, which alone carry information.
        verdict: What to do, in words.
        notes: Koepsell's warning, if it applies.
    """

    crude: float
    matched: float
    ratio: float
    informative_share: float
    verdict: str
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Every field, ready for JSON."""
        return {name: numbers.jsonable(value) for name, value in dataclasses.asdict(self).items()}

    def _view(self) -> View:
        header = ["", "crude", "matched", "crude / matched", "informative sets"]
        estimates = map(numbers.number, (self.crude, self.matched, self.ratio))
        row = ["odds ratio", *estimates, f"{self.informative_share:.0%}"]
        return View("The matching", Grid(header, [row]), [self.verdict, *self.notes])


def evaluate_matching(data: Data, *, tolerance: float = 0.1) -> MatchingEvaluation:
    """Compare the odds ratio that keeps the matching with the one that ignores it.

    As Rothman advises, the verdict rests on the size of the difference and not on a test. It is
    material if either estimate exceeds the other by more than `tolerance`.

    >>> found = cc.evaluate_matching(cc.MatchedSets([[3, 5, 3, 0, 1]], [[5, 1, 0, 0, 0]]))
    >>> found.crude, round(found.matched), found.verdict[:26]
    (7.0, 23, 'Keep the matched analysis.')
    """
    counts = data.tally() if isinstance(data, Subjects) else data
    strata = convert(counts, Strata) if isinstance(counts, Counts) else None
    if strata is None or strata.is_batch:
        raise InputError("evaluate_matching takes one matched or stratified case-control study")
    if not (isinstance(tolerance, int | float) and 0 <= tolerance < math.inf):
        raise InputError(f"tolerance must be a share such as 0.1, not {tolerance!r}")
    crude = compute("or.crude", strata).estimate
    matched = compute("or.conditional_mle", strata).estimate

    a, b, c, d = strata.cells
    present = (repeats_of(strata) > 0) & (a + b + c + d > 0)
    with np.errstate(all="ignore"):
        ratio = float(np.divide(crude, matched))
        share = float(strata.total(a * d + b * c > 0)[0] / strata.total(present)[0])
        constant = len(np.unique(((c + d) / (a + b))[present])) == 1
        further = abs(np.log(crude)) > abs(np.log(matched)) + 1e-9
    notes = (_KOEPSELL,) if constant and further else ()
    return MatchingEvaluation(crude, matched, ratio, share, _verdict(ratio, tolerance), notes)


def _verdict(ratio: float, tolerance: float) -> str:
    if not 0 < ratio < math.inf:
        return "Keep the matched analysis. An estimate is 0, infinite or undefined."
    side = "below" if ratio < 1 else "above"
    gap = f"The crude odds ratio is {abs(ratio - 1):.0%} {side} the matched one"
    if max(ratio, 1 / ratio) > 1 + tolerance:
        return f"Keep the matched analysis. {gap}, so ignoring the matching factors would bias it."
    return (
        f"The matching made little difference. {gap}, so an analysis that ignores it would serve."
    )
