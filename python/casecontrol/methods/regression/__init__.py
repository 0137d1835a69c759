"""Logistic regression, conditional and ordinary. Importing it adds its methods to the catalog."""

from casecontrol.methods.regression import exact, homogeneity, odds_ratios, score

__all__ = ["exact", "homogeneity", "odds_ratios", "score"]
