"""The one module that imports matplotlib at its top, so it is imported on use."""

from matplotlib.figure import Figure

from casecontrol.display.plots import svg


class NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_svg_(self) -> str:
        return svg(self)
