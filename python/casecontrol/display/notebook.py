"""Figures as SVG. It imports matplotlib at its top, so it is imported on use."""

import io

from matplotlib import rc_context
from matplotlib.figure import Figure


def svg(figure: Figure) -> str:
    """An `<svg>` element that refers to nothing outside itself."""
    text = io.StringIO()
    with rc_context({"svg.fonttype": "path", "svg.hashsalt": "casecontrol"}):
        figure.savefig(
            text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
        )
    return text.getvalue()[text.getvalue().index("<svg") :]


class NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_svg_(self) -> str:
        return svg(self)
