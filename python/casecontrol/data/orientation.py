"""Finding the orientation of a labelled 2×2 table, such as a pandas crosstab."""

import re
from typing import Any, NamedTuple

from casecontrol.data.checks import Array
from casecontrol.data.spelling import folded, shown
from casecontrol.data.yes_and_no import known_sides
from casecontrol.errors import listed

_OUTCOME = re.compile(r"\b(cases?|controls?|ill|illness|well|sick|healthy|diseased?|outcome)\b")
# Extra words that do not change a name's meaning. Others do, such as "birth" in `birth_control`.
_FILLER = re.compile(r"\b(is|was|has|or|vs|status|group|type|flag)\b|\W")
_EXPOSURE = re.compile(r"\b(un|non)?expos(ed|ure)\b")


class _Axis(NamedTuple):
    labels: list[str]
    name: str

    def outcome_score(self) -> int:
        """Returns a score above 0 for the outcome's axis, and below 0 for the exposure's.

        The labels count for more than the axis's name.
        """
        name = _words(self.name)
        has_no_other_word = not _FILLER.sub("", _OUTCOME.sub("", _EXPOSURE.sub("", name)))
        return 2 * _score_of(" ".join(self.labels)) or _score_of(name) * has_no_other_word

    def loose_score(self) -> int:
        """Returns `outcome_score()`, or if that is 0, a score from any word of the axis's name."""
        return self.outcome_score() or _score_of(self.name)


def _words(text: str) -> str:
    return folded(text).replace("_", " ")


def _score_of(text: str) -> int:
    return bool(_OUTCOME.search(_words(text))) - bool(_EXPOSURE.search(_words(text)))


def _axis(index: Any) -> _Axis:
    """Returns an axis's labels and name, ignoring labels that a library gives by default."""
    if index is None or callable(index):
        return _Axis([], "")
    name, labels = getattr(index, "name", None), [shown(label) for label in index]
    numbered = type(index).__name__ == "RangeIndex" and name is None
    default = numbered or labels == ["column_0", "column_1"]
    return _Axis([] if default else labels, "" if name is None else str(name))


def oriented(table: Any, array: Array) -> tuple[Array, str | None]:
    """Returns `array`, the counts of `table`, with cases and exposed first, and any warning."""
    columns = getattr(table, "column_names", None) or getattr(table, "columns", None)
    axes = [_axis(getattr(table, "index", None)), _axis(columns)]
    if axes[1].outcome_score() > axes[0].outcome_score():
        array, axes = array.T, axes[::-1]
    doubts = []
    undecided = axes[0].outcome_score() == axes[1].outcome_score()
    if undecided and (axes[0].outcome_score() or axes[1].loose_score() > axes[0].loose_score()):
        doubts.append(
            "which axis is the exposure, so its rows were taken as the cases and controls"
        )
    for place, (axis, first) in enumerate(zip(axes, ["the cases", "exposed"], strict=True)):
        sides = known_sides(axis.labels)
        if sides == (False, True):
            array = array[::-1] if place == 0 else array[:, ::-1]
            if not axes[1 - place].labels:
                unlabelled = ["columns", "rows"][place]
                doubts.append(f"the order of its {unlabelled}, so only its other axis was reversed")
        elif axis.labels and sides != (True, False):
            doubts.append(f"which of {listed(axis.labels)} is {first}, so the first was taken")
    if not doubts:
        return array, None
    return array, (
        f"The table's labels do not show {'; nor do they show '.join(doubts)}. A table in the"
        " wrong order inverts the odds ratio. Check the printed table, and pass an array without"
        " labels or the four counts."
    )
