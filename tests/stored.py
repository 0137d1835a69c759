"""One of every type whose pickle users may store. version_2.txt has these, as that format wrote them."""

import casecontrol as cc
from synthetic import people


def stored_objects():
    counts = {
        "table": cc.Table(96, 104, 109, 666),
        "tables": cc.Table([9, 19, 2], [3, 1, 7], 4, 2),
        "fractional": cc.Table(1.5, 2, 3, 4, fractional=True),
        "strata": cc.Strata([24, 35], [11, 12], [22, 35], [24, 44], labels=["a", "b"]),
        "pairs": cc.MatchedPairs(27, 29, 3, 4),
        "sets": cc.MatchedSets([[8, 8], [16, 23, 4]], [[8, 3], [20, 22, 3]]),
        "cohort pairs": cc.CohortPairs(8, 8, 3, 8),
        "cohort": cc.CohortStrata([45, 10], [4, 1], [895, 999], [899, 990], repeats=[1, 2]),
        "doses": cc.Doses([48, 38, 5], [170, 144, 78], [0, 1, 2.5], labels=["a", "b", "c"]),
    }
    frame = people(40)
    frame.loc[3, "smoker"] = None
    roles = {"case": "ill", "exposure": "smoker", "strata": "set"}
    return counts | {
        "one study": cc.compute("or.exact", counts["sets"], null=2),
        "one-sided": cc.compute("rd.mantel_haenszel", counts["cohort"], alternative="less"),
        "a test": cc.compute("test.trend", counts["doses"]),
        "subgroups": cc.compute("or.mid_p", cc.Subjects(frame, **roles, by="sex")),
        "a model": cc.compute(
            "or.conditional_logistic", cc.Subjects(frame, **roles, covariates="diet"), firth=True
        ),
    }
