"""Logistic and Poisson regression. Importing this adds their methods to the catalog."""

from casecontrol.methods.regression import (
    attributable,
    exact,
    homogeneity,
    odds_ratios,
    poisson,
    score,
    shape,
)

__all__ = ["attributable", "exact", "homogeneity", "odds_ratios", "poisson", "score", "shape"]
