"""Finding the orientation of a labelled 2×2 table, such as a pandas crosstab."""

import re
from typing import Any, NamedTuple

from casecontrol.data.checks import Array
from casecontrol.data.spelling import folded, shown
from casecontrol.data.yes_and_no import known_sides
from casecontrol.errors import listed

_OUTCOME = re.compile(r"\b(cases?|controls?|ill|illness|well|sick|healthy|diseased?|outcome)\b")
# Extra words that do not change a name's meaning, as "birth" does in `birth_control`.
_FILLER = re.compile(r"\b(is|was|has|or|vs|status|group|type|flag)\b|\W")
_EXPOSURE = re.compile(r"\b(un|non)?expos(ed|ure)\b")


class _Axis(NamedTuple):
    labels: list[str]
    name: str

    def leaning(self) -> int:
        """Returns a score above 0 for the outcome's axis, and below 0 for the exposure's.

        The labels count for more than the axis's name.
        """
        name = _words(self.name)
        says_no_more = not _FILLER.sub("", _OUTCOME.sub("", _EXPOSURE.sub("", name)))
        return 2 * _leaning(" ".join(self.labels)) or _leaning(name) * says_no_more

    def hint(self) -> int:
        """Returns `leaning()`, or if that is 0, what any word of the axis's name suggests."""
        return self.leaning() or _leaning(self.name)


def _words(text: str) -> str:
    return folded(text).replace("_", " ")


def _leaning(text: str) -> int:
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
    if axes[1].leaning() > axes[0].leaning():
        array, axes = array.T, axes[::-1]
    doubts = []
    undecided = axes[0].leaning() == axes[1].leaning()
    if undecided and (axes[0].leaning() or axes[1].hint() > axes[0].hint()):
        doubts.append(
            "which axis is the exposure, so its rows were taken as the cases and controls"
        )
    for place, (axis, first) in enumerate(zip(axes, ["the cases", "exposed"], strict=True)):
        sides = known_sides(axis.labels)
        if sides == (False, True):
            array = array[::-1] if place == 0 else array[:, ::-1]
            if not axes[1 - place].labels:
                unlabelled = ["columns", "rows"][place]
                doubts.append(f"how its {unlabelled} lie, so only its other axis was turned round")
        elif axis.labels and sides != (True, False):
            doubts.append(f"which of {listed(axis.labels)} is {first}, so the first was taken")
    if not doubts:
        return array, None
    return array, (
        f"The table's labels do not say {'; nor '.join(doubts)}. The wrong way round inverts the"
        " odds ratio: check the printed table, and pass a plain array or the four counts."
    )
