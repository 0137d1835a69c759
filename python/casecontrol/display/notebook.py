"""Figures as SVG. It imports matplotlib at its top, so it is imported on use."""

import hashlib
import io
import re

from matplotlib.figure import Figure

# The names that matplotlib draws at random, for clips, markers, hatches and pictures.
_RANDOM_NAME = re.compile(
    r'(?:(?<=id=")|(?<=#))(?:[pmh]|image|C[0-9a-f]+_[0-9a-f]+_)[0-9a-f]{10}\b'
)


def svg(figure: Figure) -> str:
    """An `<svg>` element that refers to nothing outside itself, and is the same every time.

    A setting would give steady names too, but settings are shared with the user's other threads.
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
