"""Logistic regression, conditional and ordinary. Importing it adds its methods to the catalog."""

from casecontrol.methods.regression import homogeneity, odds_ratios, score

__all__ = ["homogeneity", "odds_ratios", "score"]
