"""What is needed to repeat an analysis: the call, and the files that it read."""

import hashlib
import keyword
import math
from collections.abc import Mapping, Set
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from casecontrol.analysis.findings import Findings
from casecontrol.data import Counts, Doses, MatchedSets, Subjects
from casecontrol.data.counts import held
from casecontrol.data.subjects.columns.origin import InputFile, Origin
from casecontrol.data.subjects.dated.described import Recipe
from casecontrol.data.subjects.reading import Reading
from casecontrol.data.subjects.selection import Selection
from casecontrol.data.subjects.subjects import reading_of

# With more counts or columns than this, the call uses a variable name and does not list them.
_MOST_WRITTEN = 400


def _written(value: Any) -> str:
    """Returns Python that makes the value with no import. Raises TypeError if there is none."""
    if hasattr(value, "iloc") and type(value.index).__name__ != "RangeIndex":
        value = value.to_dict()
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        is_whole = (
            array.dtype.kind == "f" and (np.abs(array) < 2**53).all() and not (array % 1).any()
        )
        value = (array.astype(np.int64) if is_whole else array).tolist()
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_written(k)}: {_written(x)}" for k, x in value.items()) + "}"
    if isinstance(value, tuple):
        return f"({', '.join(map(_written, value))}{',' * (len(value) == 1)})"
    if isinstance(value, list | range | Set):
        return f"[{', '.join(map(_written, value))}]"
    if isinstance(value, str):
        return repr(str(value))
    if value is None or isinstance(value, int):
        return repr(value)
    if isinstance(value, Real | Decimal):
        number = float(value)
        return repr(number) if math.isfinite(number) else f"float('{number}')"
    raise TypeError


def _keywords(arguments: Mapping[str, Any]) -> list[str]:
    def shown(name: str, value: Any) -> str:
        try:
            text = name if value is None else _written(value)
        except TypeError:
            return name
        return text if len(text) < 10 * _MOST_WRITTEN else name

    return [f"{name}={shown(name, value)}" for name, value in arguments.items()]


def _counts(counts: Counts) -> str:
    arrays, extras = held(counts).arrays, {"fractional": True} if held(counts).fractional else {}
    if sum(array.size for array in arrays) > _MOST_WRITTEN:
        return "counts"
    given: list[Any] = [array if counts.is_batch else array[0] for array in arrays]
    named: dict[str, Any] = dict(extras)
    if isinstance(counts, MatchedSets):
        given = [
            [np.asarray(row).tolist() for row in side]
            for side in (counts.exposed, counts.unexposed)
        ]
    elif len(given) % 2:
        named["repeats"] = given.pop()
    if isinstance(counts, Doses):
        named |= {"scores": counts.scores} | ({"labels": counts.labels} if counts.labels else {})
    cells = [_written(np.asarray(x) if not isinstance(x, list) else x) for x in given]
    return f"cc.{type(counts).__name__}({', '.join(cells + _keywords(named))})"


def _is_as_read(reading: Reading) -> bool:
    """Whether the frame, or the cohort that it was drawn from, is just what `read` returned."""
    return reading.snapshot.is_as_read or bool(reading.selection and reading.selection.of_a_file)


def _read(origin: Origin) -> str:
    path, *others = _keywords(origin.arguments)
    return f"cc.read({', '.join([path.removeprefix('path='), *others])})"


def _recipes(reading: Reading) -> dict[str, Recipe]:
    """Returns how each of the study's records and windows was made, by its argument or column."""
    selection, recipes = reading.selection, {}
    if selection:
        recipes["event"] = selection.events
        recipes |= {f"{name}_column": x and x.recipe for name, x in selection.columns.items()}
    recipes["exposure"] = reading.window and reading.window.recipe
    return {name: recipe for name, recipe in recipes.items() if recipe}


def _made(recipe: Recipe, variable: str) -> str:
    """Returns Python for records or a window. `variable` stands for a frame that has no file."""
    frame = _read(recipe.origin) if recipe.origin.arguments and recipe.is_as_read else variable
    records = f"cc.Records({', '.join([frame, *_keywords(recipe.arguments)])})"
    records += "".join(f"[{_written(key)}]" for key in recipe.keys)
    if not recipe.method:
        return records
    return f"{records}.{recipe.method}({', '.join(_keywords(recipe.of_method))})"


def _sample(selection: Selection, recipes: Mapping[str, Recipe]) -> list[str]:
    matching = [f"{name}={_written(x)}" for name, x in selection.arguments.items()]
    lines = []
    if "event" in recipes:
        lines.append(f"events = {_made(recipes['event'], 'event_records')}")
        matching.insert(0, "event=events")
    lines.append(f"sample = cc.match({', '.join(['frame', *matching])})")
    for place, name in enumerate(selection.columns, 1):
        recipe = recipes.get(f"{name}_column")
        value = _made(recipe, f"records_{place}") if recipe else f"values_{place}"
        is_plain = name.isidentifier() and not keyword.iskeyword(name)
        argument = f"{name}={value}" if is_plain else f"**{{{name!r}: {value}}}"
        lines.append(f"sample = sample.with_columns({argument})")
    return lines


def python_call(given: Counts | Subjects, arguments: Mapping[str, Any]) -> list[str]:
    lines = ["import casecontrol as cc"]
    if isinstance(given, Subjects):
        reading = reading_of(given)
        if reading.snapshot.origin.arguments and _is_as_read(reading):
            lines.append(f"frame = {_read(reading.snapshot.origin)}")
        roles, recipes = _keywords(reading.arguments), _recipes(reading)
        if "exposure" in recipes:
            lines.append(f"exposure = {_made(recipes['exposure'], 'exposure_records')}")
        if reading.selection:
            lines += _sample(reading.selection, recipes)
            lines.append(f"study = sample.subjects({', '.join(roles)})")
        else:
            lines.append(f"study = cc.Subjects({', '.join(['frame', *roles])})")
    else:
        lines.append(f"study = {_counts(given)}")
    return [*lines, f"cc.analyze({', '.join(['study', *_keywords(arguments)])})"]


def _checksum(file: InputFile) -> str:
    if file.stamp is None:
        return "was read as a stream, so it has no checksum"
    if InputFile.at(file.path).stamp != file.stamp:
        return "has changed since it was read, so its checksum is not given"
    with file.path.open("rb") as stream:
        return f"has the SHA-256 checksum {hashlib.file_digest(stream, 'sha256').hexdigest()}"


def inputs(analysis: Findings) -> list[str]:
    reading = analysis.study.reading
    files = reading.snapshot.origin.files if reading else []
    sentences = []
    if files and reading and not _is_as_read(reading):
        files = []
        sentences.append(
            "The frame may have been changed since it was read, so no checksum is given."
        )
    recipes = _recipes(reading).values() if reading else ()
    files = [*files, *(file for x in recipes if x.is_as_read for file in x.origin.files)]
    sentences += [f"The input {x.path.name} {_checksum(x)}." for x in dict.fromkeys(files)]
    return sentences
