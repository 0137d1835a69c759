"""Many texts held as one string, since a column of sets may have millions."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from casecontrol import _core
from casecontrol.data.checks import Codes
from casecontrol.data.spelling import caseless

# The marker that ends each text.
END = "\0"
_ASCII_SPACES = " \t\n\r\v\f\x1c\x1d\x1e\x1f"


@dataclass(frozen=True)
class Spellings:
    joined: str
    count: int

    @classmethod
    def of(cls, texts: Sequence[str]) -> "Spellings":
        joined = END.join([*texts, ""])
        if joined.count(END) > len(texts):
            return cls.of([text.replace(END, "␀") for text in texts])
        return cls(joined, len(texts))

    @cached_property
    def texts(self) -> list[str]:
        return self.joined.split(END)[:-1]

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[str]:
        return iter(self.texts)

    def __getitem__(self, rows: Any) -> Any:
        """Returns one text for a number, and `Spellings` for several."""
        if isinstance(rows, int):
            return self.texts[rows]
        rows = np.ascontiguousarray(rows, np.int64)
        return Spellings(_core.gather_texts(self.joined, rows), len(rows))

    def places_of(self, others: "Spellings") -> Codes:
        """Returns where each of the others is among these texts, or -1."""
        codes, examples = Spellings(self.joined + others.joined, len(self) + len(others)).ranked()
        places = np.full(len(examples), -1)
        places[codes[: len(self)]] = np.arange(len(self))
        return places[codes[len(self) :]]

    def first_and_last(self) -> tuple[str, str]:
        last = self.joined.rfind(END, 0, -1) + 1
        return self.joined[: self.joined.find(END)], self.joined[last:-1]

    def stripped(self) -> "Spellings":
        # A search for any space takes ten times as long as these.
        is_plain = self.joined.isascii() and not any(x in self.joined for x in _ASCII_SPACES)
        has_spaces = not is_plain and re.search(r"\s", self.joined)
        return Spellings.of([text.strip() for text in self]) if has_spaces else self

    def ranked(
        self, skipped: Iterable[str] = (), *, spacing: bool = True, case: bool = True
    ) -> tuple[Codes, Codes]:
        """Returns each text's place among the distinct ones, and one row of each of those.

        A text that is `skipped` has -1. `spacing` and `case` say whether those differences count.
        """
        joined = self.joined if case else caseless(self.joined)
        return _core.rank_texts(joined, [*skipped], not spacing)
