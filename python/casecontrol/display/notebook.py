"""Figures as SVG. This module imports matplotlib, so import it only when it is needed."""

import hashlib
import io
import re

from matplotlib.figure import Figure

# The names that matplotlib generates at random, for clips, markers, hatches and pictures.
_RANDOM_NAME = re.compile(
    r'(?:(?<=id=")|(?<=#))(?:[pmh]|image|C[0-9a-f]+_[0-9a-f]+_)[0-9a-f]{10}\b'
)


def svg(figure: Figure) -> str:
    """Returns an `<svg>` element that is self-contained, and is the same every time.

    A matplotlib setting could also fix the names, but it would affect the user's other threads.
    """
    saved = io.StringIO()
    figure.savefig(
        saved, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
    )
    text = saved.getvalue()[saved.getvalue().index("<svg") :]
    stem = hashlib.sha256(_RANDOM_NAME.sub("", text).encode()).hexdigest()[:10]
    numbers: dict[str, int] = {}
    return _RANDOM_NAME.sub(
        lambda name: f"n{stem}-{numbers.setdefault(name[0], len(numbers))}", text
    )


class NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_svg_(self) -> str:
        return svg(self)
