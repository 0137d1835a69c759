"""Keeping the names of Python and of the command line out of what a paper's reader sees."""

import re
from collections.abc import Collection, Iterable, Mapping

_ARGUMENTS = (
    "blank|by|case_value|conditional|control|design|exposed_value|firth|id|interaction|interval"
    "|kinds|layout|missing|per|reference|robust|scaled|scores|sparse|strata|terms|time|total|washout"
    "|date_order|event|index_time|summary"
)
_FOR_A_PROGRAMMER = re.compile(
    rf"(?<![\w'-])--[a-z]|\b({_ARGUMENTS})=|\bdropped_(rows|sets)\b|\b(in|its) details\b"
    r"|\b(Exposures|Outcomes|Subjects|Records)[.(]|\bThe column 'problem'"
)
_SENTENCE_END = re.compile(r"(?<=[.?]) (?=[A-Z]|[a-z]+\.[a-z])")
_METHOD = re.compile(r"(?<![\w.'])[a-z]+\.[a-z_]+\b")


class Rewording:
    """Calls methods by their titles, and sets aside each note that says what to type."""

    def __init__(self, titles: Mapping[str, str], own_words: Collection[str]) -> None:
        """`own_words` are the user's names for columns and levels, which never change."""
        self._titles = {name: title for name, title in titles.items() if name not in own_words}
        self._own = sorted(filter(_FOR_A_PROGRAMMER.search, own_words), key=len, reverse=True)
        self.set_aside: dict[str, None] = {}

    def _is_for_a_programmer(self, sentence: str) -> bool:
        for word in self._own:
            sentence = sentence.replace(word, "")
        return bool(_FOR_A_PROGRAMMER.search(sentence))

    def _titled(self, sentence: str) -> str:
        def title(name: re.Match[str]) -> str:
            words = self._titles.get(name[0], name[0])
            return words[0].upper() + words[1:] if not name.start() and words != name[0] else words

        return _METHOD.sub(title, sentence)

    def of(self, texts: Iterable[str]) -> list[str]:
        reworded = []
        for text in texts:
            sentences = _SENTENCE_END.split(text)
            plain = [x for x in sentences if not self._is_for_a_programmer(x)]
            if len(plain) < len(sentences):
                self.set_aside[text] = None
            reworded.append(" ".join(map(self._titled, plain)))
        return [text for text in reworded if text]
