"""What a window is, and its value for each member of a study."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from casecontrol import _core
from casecontrol.data.checks import Array, Floats, Mask
from casecontrol.data.spelling import MISSING_WORDS, label_key
from casecontrol.data.subjects.columns.dates import DAY
from casecontrol.data.subjects.columns.ids import NOBODY, Register, labels_in, near_misses
from casecontrol.data.subjects.columns.storage import Cells, Numbers, ordered_texts, taken
from casecontrol.data.subjects.columns.times import (
    Length,
    Measured,
    length_of,
    on_one_axis,
    slack_of,
)
from casecontrol.data.subjects.dated.described import Described, Recipe
from casecontrol.data.subjects.dated.store import Store
from casecontrol.data.subjects.exposures.groups import Grouping, Groups
from casecontrol.data.subjects.exposures.sources import Sparse
from casecontrol.display.numbers import in_words
from casecontrol.errors import InputError, listed

SUMMARIES = ("any", "count", "sum")
NO_RECORD = "none"
_NO_LIMIT = Length(np.inf, "")
_MOST_TRIED, _MOST_NAMED = 1000, 10


class Members(NamedTuple):
    """The rows for which a window is wanted."""

    # Each row's person in the records, or `NOBODY`.
    people: Array
    times: Floats
    # Which rows have both an id and a time.
    known: Mask
    doubts: Sequence[str]


class Chosen(NamedTuple):
    """What `Records` holds: the records, and the names that are in use."""

    store: Store
    groups: Groups
    doubts: Sequence[str] = ()
    # The user's `groups`, and the keys by which names were then chosen.
    grouping: Grouping = None
    keys: Sequence[Any] = ()

    @property
    def all_doubts(self) -> list[str]:
        return [*self.store.doubts, *self.doubts]

    def people(self, ids: Cells) -> tuple[Array, list[str]]:
        """Returns each row's person in the records, and a warning if ids are spelt two ways."""
        register = self.store.ids
        people = register.find(ids)
        has_id = ids.present if isinstance(ids, Numbers) else ids.codes >= 0
        rows = np.flatnonzero((people == NOBODY) & (True if has_id is None else has_id))
        if not len(rows):
            return people, []
        codes, labels = labels_in(taken(ids, rows[:: len(rows) // _MOST_TRIED + 1]))
        unmatched = [labels[code] for code in codes[codes >= 0].tolist()]
        example = register.labels.first_and_last()[0]
        if not near_misses(unmatched, len(rows), (), register, example):
            return people, []
        own = Register()
        own.add(ids)
        return people, near_misses(unmatched, len(rows), own, register, example)

    def require_somebody(self, people: Array, column: str, ids: Cells) -> None:
        if (people == NOBODY).all():
            raise InputError(
                f"id (--id): no value of column {column!r} is an id of the records. The column has"
                f" {listed(labels_in(ids)[1][:2])}, and the records have"
                f" {listed(self.store.ids.labels.texts[:2])}"
            )

    def of_distant_times(self, times: Floats, column: str) -> list[str]:
        """Returns a warning if the records all come after `times`, or long before them."""
        (first, last), known = self.store.span, times[np.isfinite(times)]
        span = max(last - first, np.ptp(known))
        if first <= known.max() and (known.min() - last <= 2 * span or first == last):
            return []
        return [
            f"The records' times ({self.store.arguments['time']}) are all"
            f" {'later' if first > known.max() else 'far earlier'} than those in {column!r}. Check"
            " that the two are in the same unit, and are counted from the same start."
        ]

    def in_words(self) -> str:
        """Returns the only name, with its codes if it is a small group, or the number of names."""
        name, *others = self.groups
        if others:
            return f"each of {len(self.groups):,} {'groups of ' * (self.grouping is not None)}codes"
        wanted = self.grouping.get(name, name) if isinstance(self.grouping, Mapping) else name
        codes = [*map(str, [wanted] if isinstance(wanted, str | Integral) else wanted)]
        return (
            name if codes == [name] or len(codes) > _MOST_NAMED else f"{name} ({', '.join(codes)})"
        )

    def recipe(self) -> Recipe:
        store = self.store
        arguments = {
            **store.arguments,
            **({} if self.grouping is None else {"groups": self.grouping}),
        }
        return Recipe(store.origin, store.is_as_read, arguments, self.keys)

    @property
    def axis(self) -> dict[str, Measured]:
        """The kind of the records' times, for `on_one_axis`."""
        start = self.store.start
        name = f"the records' {self.store.arguments['time']!r}"
        return {name: start._replace(values=np.zeros(1))}

    def members(self, ids: Cells, column: str, times: Measured) -> Members:
        people, doubts = self.people(ids)
        values = on_one_axis({repr(column): times, **self.axis})[0].values
        if self.store.has_whole_days:
            # A record that has no time of day must not count on the index day.
            values = np.floor(values / DAY) * DAY
        has_id = ids.present if isinstance(ids, Numbers) else ids.codes >= 0
        known = np.isfinite(values) if has_id is None else np.isfinite(values) & has_id
        return Members(np.where(known, people, np.uint32(NOBODY)), values, known, doubts)

    def summarised(self, people: Array, since: Floats, before: Floats, summary: str) -> Sparse:
        """Returns the summary of each group's records, for each person and stretch of time."""
        store, lists = self.store, self.groups.values()
        codes = np.array([code for codes in lists for code in codes], np.int64)
        groups = np.repeat(np.arange(len(lists), dtype=np.uint32), [*map(len, lists)])
        firsts = np.append(0, np.cumsum(np.bincount(codes, minlength=len(store.codes))))
        starts, rows, values = _core.summarise_records(
            (store.person, store.code, store.start.values, store.end),
            (firsts.astype(np.uint32), groups[np.argsort(codes, kind="stable")], len(lists)),
            (people, since, before),
            summary,
            store.end if store.value is None else store.value,
        )
        return Sparse(starts, rows, None if summary == "any" else values, len(people))

    def earliest(self, people: Array) -> Sparse:
        """Returns the time of each person's first record of each group."""
        always = np.full(len(people), np.inf)
        return self.summarised(people, -always, always, "earliest")


class Definition(NamedTuple):
    """What `Window` holds."""

    chosen: Chosen
    # Each label's lookback, from the shortest. Only a recency has more than one.
    lookbacks: Mapping[str, Length]
    lag: Length
    # One of `SUMMARIES`, or "recency".
    summary: str

    @property
    def reach(self) -> Length:
        """The longest lookback that has a limit, or else the lag."""
        return max([self.lag, *(x for x in self.lookbacks.values() if x.size < np.inf)])

    @property
    def is_amount(self) -> bool:
        return self.summary in ("count", "sum")

    def described(self) -> Described:
        unit = DAY if self.chosen.store.start.is_date else 1
        given = {
            label: None if length.size == np.inf else np.float64(length.size / unit)
            for label, length in self.lookbacks.items()
        }
        is_window = self.summary in SUMMARIES
        arguments: dict[str, Any] = {"lookback": given[""]} if is_window else {"lookbacks": given}
        arguments["lag"] = np.float64(self.lag.size / unit) or None
        arguments["summary"] = self.summary if self.is_amount else None
        recipe = self.chosen.recipe()._replace(
            method="window" if is_window else "recency",
            of_method={name: value for name, value in arguments.items() if value is not None},
        )
        return Described(self.in_words(), self.reach, recipe, self.chosen.all_doubts)

    def matrix(self, members: Members, lookback: Length | None = None) -> Sparse:
        def back(length: Length) -> Floats:
            exact = self.chosen.store.start.is_date or length.size == np.inf
            slack = 0 if exact else slack_of(members.times, length.size)
            with np.errstate(invalid="ignore"):
                return members.times - length.size - slack

        since = back(lookback or next(iter(self.lookbacks.values())))
        summary = self.summary if self.summary in SUMMARIES else "any"
        return self.chosen.summarised(members.people, since, back(self.lag), summary)

    def cells(self, members: Members) -> Iterator[Cells]:
        """Yields each name's column."""
        if self.summary not in SUMMARIES:
            codes = np.where(members.known, 0, -1)
            for code, lookback in enumerate(reversed([*self.lookbacks.values()]), 1):
                codes[self.matrix(members, lookback).members] = code
            yield ordered_texts(codes, [NO_RECORD, *reversed([*self.lookbacks])])
            return
        matrix = self.matrix(members)
        dtype = {"any": bool, "count": np.int64, "sum": np.float64}[self.summary]
        for place in range(len(self.chosen.groups)):
            values = matrix.numbers(np.array([place]))[0]
            present = members.known & ~np.isnan(values)
            yield Numbers(values.astype(dtype), None if present.all() else present)

    def _span(self, length: Length) -> str:
        return length.words if self.chosen.store.start.is_date else f"{length.words} units of time"

    def _stretch(self, lookback: Length) -> str:
        index = "the index date" if self.chosen.store.start.is_date else "the index time"
        if lookback.size == np.inf:
            when = f"more than {self._span(self.lag)}" if self.lag.size else "at any time"
            return f"{when} before {index}"
        lag = f", leaving out the last {self._span(self.lag)}" if self.lag.size else ""
        return f"in the {self._span(lookback)} before {index}{lag}"

    def in_words(self) -> str:
        store, of = self.chosen.store, self.chosen.in_words()
        of += " that was in force" if "until" in store.arguments else ""
        if self.summary not in SUMMARIES:
            (first, nearest), *others = self.lookbacks.items()
            levels = [f"{first} if there was a record of {of} {self._stretch(nearest)}"]
            levels += [
                f"{label} if the last was earlier"
                + (f" but within {self._span(length)}" if length.size < np.inf else "")
                for label, length in others
            ]
            return in_words([*levels, f"{NO_RECORD} otherwise"])
        what = {
            "any": "any record",
            "count": "the count of every record",
            "sum": f"the sum of {store.arguments.get('value')} over every record",
        }
        return f"{what[self.summary]} of {of} {self._stretch(*self.lookbacks.values())}"


def _lookback(chosen: Chosen, argument: str, value: Any, lag: Length) -> Length:
    if value is None:
        return _NO_LIMIT
    lookback = length_of(argument, value, chosen.store.start.is_date)
    lasts = "until" in chosen.store.arguments
    if lookback.size < lag.size or (lookback.size == lag.size and not lasts):
        raise InputError(
            f"{argument} must be longer than the lag, which is {lag.words}, or no record could"
            " count. Both are measured back from the index time"
        )
    return lookback


def window_of(chosen: Chosen, lookback: Any, lag: Any, summary: str) -> Definition:
    if not isinstance(summary, str) or summary not in SUMMARIES:
        raise InputError(f"summary (--summary) must be one of {listed(SUMMARIES)}, not {summary!r}")
    if summary == "sum" and chosen.store.value is None:
        raise InputError("a sum needs the records' column of amounts: give it as value= (--value)")
    length = length_of("lag (--lag)", lag, chosen.store.start.is_date)
    reach = _lookback(chosen, "lookback (--lookback)", lookback, length)
    return Definition(chosen, {"": reach}, length, summary)


def recency_of(chosen: Chosen, lookbacks: Any, lag: Any) -> Definition:
    if len(chosen.groups) > 1:
        raise InputError(
            f"recency (--recency) is for one name, but the records have {len(chosen.groups):,}"
            f" ({listed(chosen.groups, 3)}). Choose one, as in records['A01'] (--exposure)"
        )
    if not isinstance(lookbacks, Mapping) or not lookbacks:
        raise InputError(
            "recency must map labels to lookbacks, as in {'current': 30, 'past': None}"
        )
    labels = {label_key(label) for label in lookbacks if isinstance(label, str)}
    if len(labels - {NO_RECORD} - MISSING_WORDS) < len(lookbacks):
        raise InputError(
            f"recency (--recency): the labels must be different words, other than {NO_RECORD!r}"
            " and words for a missing value"
        )
    length = length_of("lag (--lag)", lag, chosen.store.start.is_date)
    lengths = {
        label: _lookback(chosen, f"recency (--recency): the lookback of {label!r}", value, length)
        for label, value in lookbacks.items()
    }
    if any(near.size >= far.size for near, far in pairwise(lengths.values())):
        raise InputError(
            "recency (--recency): each lookback must be longer than the one before it, and only"
            " the last may have no limit"
        )
    return Definition(chosen, lengths, length, "recency")
