"""The account of a matching: how controls were chosen, and what became of everyone."""

from collections import Counter
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from casecontrol.controls.cohort import Cohort
from casecontrol.controls.drawing import Rule, Sets
from casecontrol.controls.events import Fate
from casecontrol.data.checks import Codes, Mask
from casecontrol.display.numbers import counted, in_words

PREVALENT = "the event was at or before entry"
TOO_SHORT = "the history is no longer than the washout"


class Listed(NamedTuple):
    """Some rows of the cohort, each with a reason and its outcome, which is -1 if it is for all."""

    rows: Codes
    reasons: Any
    outcomes: Codes

    @classmethod
    def of(cls, rows: Codes, reasons: Any, outcomes: Any = -1) -> "Listed":
        return cls(rows, np.full(len(rows), reasons, object), np.full(len(rows), outcomes))

    def plus(self, other: "Listed") -> "Listed":
        return Listed(*map(np.append, self, other))


_NOBODY = Listed.of(np.arange(0), "")


class Account:
    def __init__(self, cohort: Cohort, rule: Rule, sets: Sets) -> None:
        self._cohort, self._rule, self._sets = cohort, rule, sets
        self._roles, self._identity, self._events = cohort.roles, cohort.identity, cohort.events

    def _missing(self, rows: Codes, outcomes: Any = -1) -> Listed:
        """Returns those of the rows that lack a value, each with the first such column."""
        lacks = self._cohort.strata[rows] < 0
        listed = Listed.of(rows[lacks], "", np.broadcast_to(outcomes, len(rows))[lacks])
        for name, gaps in reversed([*self._cohort.gaps.items()]):
            listed.reasons[gaps[listed.rows]] = f"{name} is missing"
        return listed

    @cached_property
    def _lacking(self) -> Listed:
        return self._missing(np.flatnonzero(self._cohort.strata < 0))

    @cached_property
    def _is_usable(self) -> Mask:
        """Which people have a row with no missing value."""
        return self._identity.any_of(self._cohort.strata >= 0)

    def _with_fates(self, *fates: Fate) -> Mask:
        """Returns which events have one of those fates, and are of a usable person."""
        assert self._events is not None
        usable = self._is_usable[self._identity.person[self._events.rows]]
        return np.isin(self._events.fates, fates) & usable

    @cached_property
    def _prevalent(self) -> Listed:
        if self._events is None:
            return _NOBODY
        chosen = self._with_fates(Fate.PREVALENT)
        return Listed.of(self._events.rows[chosen], PREVALENT, self._events.outcomes[chosen])

    @cached_property
    def _too_short(self) -> Listed:
        """Those whom the washout keeps from ever being at risk, unless they are prevalent."""
        follow_up, events, identity = self._cohort.follow_up, self._events, self._identity
        if not (follow_up and events and follow_up.washout):
            return _NOBODY
        lasts = (self._cohort.strata >= 0) & (follow_up.at_risk_from < follow_up.exits)
        first_at_risk = identity.least_of(np.where(lasts, follow_up.at_risk_from, np.nan))
        is_short = self._is_usable & ~identity.any_of(lasts)
        if not self._roles.outcomes:
            is_short[identity.person[self._prevalent.rows]] = False
        rows = np.flatnonzero(is_short[identity.person])
        listed = Listed.of(rows[np.unique(identity.person[rows], return_index=True)[1]], TOO_SHORT)
        if self._roles.case is not None:
            return listed
        early = self._with_fates(Fate.IN_WASHOUT, Fate.UNOBSERVED)
        early &= events.times <= first_at_risk[events.rows]
        return listed.plus(Listed.of(events.rows[early], TOO_SHORT, events.outcomes[early]))

    @property
    def left_out(self) -> Listed:
        return self._lacking.plus(self._prevalent).plus(self._too_short)

    @cached_property
    def unmatched(self) -> Listed:
        """The cases that got no control."""
        sets, events, alone = self._sets, self._events, self._sets.sizes == 0
        listed = Listed.of(sets.cases[alone], self._nobody_eligible(), sets.outcomes[alone])
        listed.reasons[sets.eligible[alone] > 0] = "every eligible control went to another case"
        if events is None:
            return listed.plus(self._missing(np.flatnonzero(self._cohort.is_case)))
        is_case = events.is_case
        return listed.plus(self._missing(events.rows[is_case], events.outcomes[is_case]))

    def _nobody_eligible(self) -> str:
        """Returns the reason that is given for a case with no eligible control."""
        nobody, conditions = "no possible control", []
        if self._roles.exact:
            nobody += f" with the same {in_words(self._roles.exact)}"
        if self._roles.has_times:
            conditions.append("at risk")
        if self._cohort.limits:
            conditions.append("within the limits")
        return f"{nobody} was {in_words(conditions)}" if conditions else f"there is {nobody}"

    @property
    def _matched(self) -> int:
        return int(np.count_nonzero(self._sets.sizes))

    @cached_property
    def _different_controls(self) -> int:
        return int(np.count_nonzero(np.bincount(self._identity.person[self._sets.controls])))

    @property
    def flow(self) -> dict[str, int]:
        """The steps from the cohort to the sets. Many outcomes have no one flow."""
        roles, follow_up = self._roles, self._cohort.follow_up
        if roles.outcomes:
            return {}
        people, usable = self._identity.people, int(np.count_nonzero(self._is_usable))
        flow = {"People in the cohort": people, "Left out for a missing value": people - usable}
        if roles.case is None and roles.entry is not None:
            flow["Left out as prevalent cases"] = len(self._prevalent.rows)
        if follow_up and follow_up.washout:
            flow["Left out for too short a history"] = len(self._too_short.rows)
        remaining = usable - len(self._prevalent.rows) - len(self._too_short.rows)
        flow["People from whom the sets were drawn"] = remaining
        flow["Cases in the cohort"] = cases = self._matched + len(self.unmatched.rows)
        if cases > len(self._sets.cases):
            flow["Cases with a missing value"] = cases - len(self._sets.cases)
        flow["Cases that got no control (unmatched)"] = len(self._sets.cases) - self._matched
        flow["Cases in the sets"] = self._matched
        flow["Controls in the sets"] = len(self._sets.controls)
        if follow_up:
            flow["Different people among the controls"] = self._different_controls
        return flow

    @cached_property
    def sentences(self) -> list[str]:
        """The matching, for a methods paragraph."""
        cohort, rule = self._cohort, self._rule
        how_many = "every available control"
        if rule.ratio:
            how_many = "one control" if rule.ratio == 1 else f"up to {rule.ratio:,} controls"
        how = ""
        if rule.nearest:
            how = ", preferring the nearest,"
        elif rule.ratio:
            how = " at random"
        source = "from the people who were not cases, and used nobody twice"
        if cohort.follow_up:
            source = (
                "from the people at risk when the case fell ill (risk-set sampling). People who"
                " became cases later were eligible, and a person could serve in several sets"
            )
        sentences = [*self._of_events(), f"For each case we chose {how_many}{how} {source}."]
        terms = [f"on {in_words(cohort.roles.exact)} (exactly)"] if cohort.roles.exact else []
        terms += [f"on {name} (within {limit.words})" for name, limit in cohort.limits.items()]
        if terms:
            sentences.append(f"Controls were matched {in_words(terms)}.")
        if cohort.follow_up and len(self._sets.controls) > 1:
            sentences.append(
                f"The {len(self._sets.controls):,} controls that we chose were"
                f" {counted(self._different_controls, 'person', 'different people')}."
            )
        return [*sentences, *self._losses(), f"The seed was {rule.seed}."]

    def _of_events(self) -> list[str]:
        roles, follow_up, sentences = self._roles, self._cohort.follow_up, []
        if roles.records:
            sentences.append(
                f"A person became a case at their first record of {roles.records.in_words()}, and"
                " that was the index time of their set."
            )
        elif roles.event:
            sentences.append(
                f"A person became a case at their {roles.event}, and that was the index time of"
                " their set."
            )
        if self._identity.repeats:
            sentences.append("A person could have several periods of observation.")
        if follow_up and follow_up.washout:
            unit = "" if follow_up.is_date else " units of time"
            sentences.append(
                f"Cases and controls needed more than {follow_up.washout.words}{unit} of unbroken"
                " observation before the index time."
            )
        return sentences

    def _losses(self) -> list[str]:
        """Returns sentences on who was left out, and on the cases that got no control."""
        sentences, summed = [], ", summed over the outcomes" if self._roles.outcomes else ""
        if lacking := len(self._lacking.rows):
            who = f"{counted(lacking, 'person', 'people')} who"
            who = f"{counted(lacking, 'period')} that" if self._identity.repeats else who
            sentences.append(
                f"We left out {who} lacked a value of {' or '.join(self._cohort.gaps)}."
            )
        if lacking and self._identity.repeats:
            lost = counted(np.count_nonzero(~self._is_usable), "person", "people")
            sentences.append(f"That left {lost} with no period.")
        if prevalent := len(self._prevalent.rows):
            sentences.append(
                f"We left out {counted(prevalent, 'prevalent case')}{summed}, whose first event was"
                " at or before entry."
            )
        short = self._too_short
        if people := len(short.rows if not summed else short.rows[short.outcomes < 0]):
            sentences.append(
                f"We left out {counted(people, 'person', 'people')} for too short a history."
            )
        sentences += self._of_uncounted_events(summed)
        cases = self._matched + len(self.unmatched.rows)
        for reason, count in sorted(Counter(self.unmatched.reasons).items()):
            sentences.append(
                f"{count:,} of {counted(cases, 'case')} got no control because {reason}."
            )
        return sentences

    def _of_uncounted_events(self, summed: str) -> list[str]:
        if self._events is None:
            return []
        places = {Fate.IN_WASHOUT: "within the washout", Fate.UNOBSERVED: "outside observation"}
        counts = {x: int(np.count_nonzero(self._with_fates(fate))) for fate, x in places.items()}
        events = [f"{counted(count, 'event')} {place}" for place, count in counts.items() if count]
        return [f"We did not count {in_words(events)} as cases{summed}."] if events else []
