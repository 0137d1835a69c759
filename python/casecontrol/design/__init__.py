"""Designing a study: sample size, power, simulation and exact coverage, for any method."""

from casecontrol.design.exact_coverage import Coverage, coverage
from casecontrol.design.performance import Performance, Simulation
from casecontrol.design.plan import Plan
from casecontrol.design.power_calculation import power
from casecontrol.design.power_plan import Power
from casecontrol.design.sample_sizes import precision, sample_size
from casecontrol.design.scenario import Scenario
from casecontrol.design.simulation import simulate

__all__ = [
    "Coverage",
    "Performance",
    "Plan",
    "Power",
    "Scenario",
    "Simulation",
    "coverage",
    "power",
    "precision",
    "sample_size",
    "simulate",
]
