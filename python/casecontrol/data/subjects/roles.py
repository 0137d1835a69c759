"""The roles that a column can have, besides marking the cases and the exposure."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from casecontrol.data.subjects.columns.column import Column, Override
from casecontrol.data.subjects.columns.meaning import (
    read_covariate,
    read_label,
    read_time,
    read_weight,
)
from casecontrol.data.subjects.columns.storage import Cells

# The names of the columns in each role, by the argument of `Subjects` that gives them.
Named: TypeAlias = dict[str, list[str]]


class Role(NamedTuple):
    # The role's name in the codebook.
    name: str
    read: Callable[[str, str, Cells, Override | None], Column]
    takes_several: bool
    # For the codebook: what one value is, and what several are.
    nouns: tuple[str, str] = ("", "")
    # The field of `Method` that says whether a method uses it, unless every method does.
    declared_by: str = ""
    # The advice to give if a method does not use it.
    advice: str = ""


ROLES = {
    "covariates": Role(
        "covariate",
        lambda name, role, cells, kind: read_covariate(name, cells, kind),
        takes_several=True,
        declared_by="uses_covariates",
        advice="cannot adjust for covariates. Use a regression (or.conditional_logistic,"
        " or.logistic, rr.poisson or irr.poisson), make them strata, or leave them out",
    ),
    "strata": Role("strata", read_label, True, ("stratum or set", "strata or sets")),
    "by": Role("by", read_label, True, ("subgroup", "subgroups")),
    "count": Role("count", read_weight, False, ("people per row", "")),
    "repeats": Role("repeats", read_weight, False, ("copies of each set", "")),
    "time": Role("time", read_time, False, ("time at risk", "")),
    "cluster": Role(
        "cluster",
        read_label,
        takes_several=False,
        nouns=("cluster", "clusters"),
        declared_by="uses_clusters",
        advice="cannot allow for clusters. Use a regression (or.logistic, or.conditional_logistic,"
        " rr.poisson or irr.poisson), or leave out cluster (--cluster)",
    ),
}
NOUNS = {role.name: role.nouns for role in ROLES.values() if role.nouns[0]}
NOUNS["events"] = ("events per row", "")
