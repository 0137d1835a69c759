"""The one set of rules that decides what a column means."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from casecontrol.data import yes_and_no
from casecontrol.data.checks import Floats, checked_counts
from casecontrol.data.spelling import number_in
from casecontrol.data.subjects.columns import doubts, flags, genotypes
from casecontrol.data.subjects.columns.column import FEW_VALUES, Column, Kind, Override
from casecontrol.data.subjects.columns.levels import (
    Levels,
    Merges,
    in_declared_order,
    levels_of,
    number_levels,
)
from casecontrol.data.subjects.columns.numerals import (
    DECIMAL_COMMA,
    NUMERAL,
    floats_of,
    numbers_in,
    refuse_unclear_marks,
)
from casecontrol.data.subjects.columns.storage import Cells, Numbers, Texts
from casecontrol.data.subjects.labels import CodingNote
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError

# Text with more numbers than this is a measurement, and a word in it is a typing error.
MOST_NUMBERED_CATEGORIES = 8
_WITH_A_UNIT = re.compile(r"[$€£¥]? ?[-+]?[\d.,]*\d ?([$€£¥%]|[^\W\d][\w/]{0,6})?")


def _with_levels(name: str, role: str, kind: Kind, merged: tuple[Levels, Merges]) -> Column:
    levels, merges = merged
    return Column(
        name,
        role,
        kind,
        levels=levels,
        doubts=tuple(doubts.merged_spellings(name, merges)),
        notes=tuple(doubts.spelling_notes(name, merges)),
    )


def _zero_and_words(levels: Levels) -> yes_and_no.ZeroAndWords | None:
    return yes_and_no.zero_and_words(levels.names()) if len(levels.values) == 3 else None


def _as_flag(column: Column, sides: tuple[bool, ...]) -> Column:
    # One byte per row, since a screen holds thousands of these.
    levels = column.labels._replace(codes=column.labels.codes.astype(np.int8))
    notes = column.notes
    if values := _zero_and_words(levels):
        notes += (doubts.zero_as_no(column.name, values),)
    return Column(*column[:2], "flag", None, levels, sides, doubts=column.doubts, notes=notes)


def _few_levels(cells: Cells, verbatim: bool) -> tuple[Levels, Merges] | None:
    """Returns the levels, or None for numbers with many distinct values.

    The first rows usually show that there are many, which avoids sorting the column.
    """
    if isinstance(cells, Texts):
        return levels_of(cells, verbatim)
    first = cells.values[: FEW_VALUES + 10]
    if len({*first[first == first].tolist()}) > FEW_VALUES + 1:
        return None
    levels = number_levels(*cells)
    return (levels, Merges()) if len(levels.values) <= FEW_VALUES else None


_CORRECT_IT = (
    "the column holds numbers, so correct this value, or declare it as missing with read(...,"
    " missing=) (--missing)"
)


def _label_codes(cells: Cells) -> Mapping[str, Any] | None:
    return cells.label_codes if isinstance(cells, Texts) else None


def read_case(name: str, cells: Cells, override: Override | None, positive: object) -> Column:
    if override not in (None, "verbatim"):
        raise InputError(f"kinds (--kind): {name!r} marks the cases, so it cannot be a {override}")
    column = _with_levels(name, "case", "flag", levels_of(cells, override == "verbatim"))
    return _as_flag(
        column, flags.sides_of(name, column.labels, "case_value", positive, _label_codes(cells))
    )


def read_label(name: str, role: str, cells: Cells, override: Override | None) -> Column:
    if override == "genotype":
        raise InputError(f"kinds (--kind): {name!r} is given as {role}, so it cannot be a genotype")
    if override == "number" and isinstance(cells, Texts):
        numbers = floats_of(name, cells, _CORRECT_IT)
        cells = Numbers(numbers, ~np.isnan(numbers))
    column = _with_levels(name, role, "label", levels_of(cells, override == "verbatim"))
    rows, empty = len(column.labels.codes), int(np.count_nonzero(column.labels.codes < 0))
    if empty == rows:
        raise InputError(f"{role}: every value of column {name!r} is missing")
    # A label that is written once per set leaves at least half of the rows without one.
    if 2 * empty >= rows:
        note = (
            f"Column {name!r} is empty in {counted(empty, 'row')}. If each label is written only"
            " once, as in merged cells, copy it into the empty cells below it."
        )
        column = column._replace(notes=(*column.notes, note))
    if override is None and (values := _zero_and_words(column.labels)):
        column = column._replace(doubts=(*column.doubts, doubts.zero_as_a_level(name, values)))
    if role == "by" and isinstance(cells, Texts) and cells.order is not None:
        column = column._replace(scale=cells.order)
    return column


def read_weight(name: str, role: str, cells: Cells, override: Override | None) -> Column:
    if override not in (None, "number"):
        raise InputError(f"kinds (--kind): {name!r} is given as {role}, so it must be a number")
    advice = "a count must be a whole number"
    numbers = floats_of(name, cells, advice)
    named = {f"column {name!r}": np.where(np.isnan(numbers), 0, numbers)}
    (known,), _, fractional = checked_counts(named, ["row"], True)
    if fractional:
        row = int(np.argmax(known != np.floor(known)))
        raise InputError(f"column {name!r}, row {row} is {known[row]}: {advice}", row=row)
    return Column(name, role, "number", numbers)


def read_time(name: str, role: str, cells: Cells, override: Override | None) -> Column:
    if override not in (None, "number"):
        raise InputError(f"kinds (--kind): {name!r} is given as {role}, so it must be a number")
    numbers = floats_of(name, cells, "a time must be a number")
    label = f"column {name!r}"
    checked_counts({label: np.where(np.isnan(numbers), 0, numbers)}, ["row"], True, times=[label])
    return Column(name, role, "number", numbers)


def read_events(name: str, cells: Cells, override: Override | None, positive: object) -> Column:
    """Returns a column whose numbers are each row's events, and whose flag shows any event."""
    has_words = isinstance(cells, Texts) and None in map(number_in, levels_of(cells)[0].names()[:2])
    if positive is not None or (has_words and len(levels_of(cells)[0].values) <= 2):
        column = read_case(name, cells, override, positive)
        numbers = np.array([0.0, 1.0, np.nan])[column.flags()]
        marks = [
            x for x, side in zip(column.labels.names(), column.sides or (), strict=True) if side
        ]
        notes = (f"A row has one event if {name} = {' or '.join(marks)}.",) if marks else ()
        column = Column(
            name, "events", "number", numbers, doubts=column.doubts, codebook_notes=notes
        )
    else:
        column = read_weight(name, "events", cells, override)
        known = column.values[column.present()]
        if not override and len(known) > 2 and (known.min(), known.max()) == (1, 2):
            doubt = (
                f"Column {name!r} was taken to count each row's events, but has only 1 and 2. If"
                " those are codes, say which marks an event with case_value= (--case-value)."
            )
            column = column._replace(doubts=(doubt,))
    codes = np.where(column.present(), column.values > 0, -1).astype(np.int8)
    return column._replace(levels=Levels(codes, np.arange(2)), sides=(False, True))


def as_genotypes(column: Column) -> Column:
    """Returns labels such as AA, AG and GG as the number of copies of the minor allele."""
    copies, alleles = genotypes.copies_in(column.name, column.labels)
    why = f"column {column.name!r} has genotypes: use test.trend, or.trend or regression"
    note = CodingNote("A column of genotypes is taken as the number of copies of its minor allele.")
    unit = f"copy of {alleles[0] or 'its minor allele'}"
    return Column(
        *column[:2], "number", copies, not_a_flag=why, notes=(note,), unit=unit, alleles=alleles
    )


def _read_genotypes(name: str, role: str, cells: Cells) -> Column:
    return as_genotypes(Column(name, role, "category", levels=levels_of(cells)[0]))


def read_covariate(name: str, cells: Cells, override: Override | None) -> Column:
    if override == "genotype":
        return _read_genotypes(name, "covariate", cells)
    few = _few_levels(cells, override == "verbatim")
    if override is None and few is not None and len(few[0].values) <= FEW_VALUES:
        sides = yes_and_no.plain_sides(few[0].names())
        if sides is not None:
            return _as_flag(_with_levels(name, "covariate", "flag", few), sides)
    return _read_term(name, "covariate", cells, few, override)


def read_numbers(name: str, cells: Cells) -> Floats:
    """Returns the values of a column that must hold numbers, or yes and no."""
    if isinstance(cells, Texts):
        levels = levels_of(cells)[0]
        if len(levels.values) <= FEW_VALUES and (sides := yes_and_no.known_sides(levels.names())):
            return np.array([*sides, np.nan], float)[levels.codes]
    advice = "it must be a number, or yes or no. For labels, give it as a column of the frame"
    return floats_of(name, cells, advice)


def read_exposure(name: str, cells: Cells, override: Override | None, positive: object) -> Column:
    if override == "genotype":
        return _read_genotypes(name, "exposure", cells)
    few = _few_levels(cells, override == "verbatim")
    overridden = override in ("number", "category")
    try:
        if few is None or len(few[0].values) > FEW_VALUES:
            raise InputError(
                f"column {name!r} has more than {FEW_VALUES} values. Recode it to two values"
            )
        sides = flags.sides_of(
            name, few[0], "exposed_value", None if overridden else positive, _label_codes(cells)
        )
    except InputError as error:
        if positive is not None and not overridden:
            raise
        column, why = _read_term(name, "exposure", cells, few, override), str(error)
        if not column.refusal and (few is None or len(few[0].values) > 2):
            why += _as_doses(column, is_settled=override is not None)
        return column._replace(not_a_flag=why)
    if not overridden:
        flag = _as_flag(_with_levels(name, "exposure", "flag", few), sides)
        codes = flag.labels.codes
        if sides == (True,) and 10 * np.count_nonzero(codes < 0) > len(codes):
            doubt = doubts.only_ticks(name, flag.labels.name(0))
            return flag._replace(doubts=(*flag.doubts, doubt))
        return flag
    column = _read_term(name, "exposure", cells, few, override)
    levels = column.levels or few[0]
    # "No" comes first, so that a model's reference level is the tally's unexposed group.
    levels = levels.in_order(
        np.argsort(yes_and_no.known_sides(levels.names()) or (), kind="stable")
    )
    return column._replace(levels=levels, sides=yes_and_no.known_sides(levels.names()))


def _as_doses(column: Column, is_settled: bool) -> str:
    """Returns the advice to take a column as doses. A doubtful one needs its kind for that."""
    methods = "or.trend, or.conditional_logistic or or.logistic (for person-time, irr.poisson)"
    if is_settled or not column.doubts:
        return f"; or analyse it as doses, with {methods}"
    kind = doubts.kind_flag(column.name, column.kind)
    return f"; or, if every value is a real level, say so with {kind} and use {methods}"


def _read_term(
    name: str, role: str, cells: Cells, few: tuple[Levels, Merges] | None, override: Any
) -> Column:
    """Reads a column as numbers or categories.

    If it is neither, the error is stored in the column, so that counting can go on without it.
    """
    try:
        if override in ("category", "verbatim"):
            return _categories(name, role, cells, few or levels_of(cells))
        if isinstance(cells, Numbers):
            return _number(name, role, cells, settled=override is not None, few=few is not None)
        assert few is not None
        return _from_texts(name, role, cells, few, override)
    except InputError as error:
        return Column(name, role, "label", levels=(few or levels_of(cells))[0], refusal=error)


def _categories(name: str, role: str, cells: Cells, merged: tuple[Levels, Merges]) -> Column:
    column = _with_levels(name, role, "category", merged)
    if isinstance(cells, Texts) and cells.order is not None:
        return column._replace(
            levels=in_declared_order(column.labels, cells.order),
            declared=True,
            scale=cells.order if cells.ordered else (),
        )
    return column


def _number(name: str, role: str, cells: Cells, settled: bool, few: bool) -> Column:
    numbers = floats_of(name, cells, _CORRECT_IT)
    column = Column(name, role, "number", numbers)
    complete = isinstance(cells, Numbers) and cells.present is None
    known = numbers if complete else numbers[~np.isnan(numbers)]
    # For text, a given kind does not settle whether a value such as 999 is a code.
    if not len(known) or (settled and isinstance(cells, Numbers)):
        return column
    warnings = doubts.far_off_codes(name, known, few)
    values = number_levels(known).values.tolist() if few and not settled else []
    if len(values) == 2 and values != [0, 1]:
        warnings.append(doubts.two_numbers(name, values, role == "exposure"))
    codebook_notes = [] if warnings else doubts.small_codes(name, values)
    return column._replace(doubts=tuple(warnings), codebook_notes=tuple(codebook_notes))


def _from_texts(
    name: str, role: str, cells: Texts, merged: tuple[Levels, Merges], override: Override | None
) -> Column:
    if cells.temporal:
        raise InputError(
            f"column {name!r} holds dates or times: convert it to a number, such as years"
        )
    names = merged[0].names()
    has_few_values = len(names) <= FEW_VALUES
    if override == "number":
        return _number(name, role, cells, settled=True, few=has_few_values)
    column = _categories(name, role, cells, merged)
    if not column.declared:
        refuse_unclear_marks(name, names)
        numbers = sum(number_in(x) is not None or bool(NUMERAL.fullmatch(x)) for x in names)
        # Text of digits alone is often a code, such as 01 for a site, and 1,2 may list two answers.
        quantities = None not in numbers_in(names) and not all(
            text.isdigit() or DECIMAL_COMMA.fullmatch(text) for text in names
        )
        has_typing_error = len(names) > numbers > max(MOST_NUMBERED_CATEGORIES, len(names) / 2)
        if quantities or has_typing_error:
            return _number(name, role, cells, settled=False, few=has_few_values)
    return column._replace(doubts=(*column.doubts, *_category_doubts(column, cells.categorical)))


def _category_doubts(column: Column, categorical: bool) -> list[str]:
    name, names = column.name, column.labels.names()
    if of_genotypes := genotypes.as_categories_doubts(name, column.labels):
        return of_genotypes
    if column.role == "exposure" and len(names) == 2 and not column.declared:
        return [doubts.two_words(name, names)]
    if not categorical and (of_dates := doubts.dates_as_categories(name, names)):
        return of_dates
    with_units = len(names) > MOST_NUMBERED_CATEGORIES and all(map(_WITH_A_UNIT.fullmatch, names))
    if not categorical and len(names) > 1 and (with_units or all(map(NUMERAL.fullmatch, names))):
        return [doubts.digits_as_categories(name, names)]
    warnings = [] if categorical else doubts.words_among_numbers(name, names)
    # 0, 1 and 2+ are doses, and not a no, a yes and an error.
    has_words = sum(number_in(text) is not None for text in names) < 2
    if (
        column.role == "exposure"
        and has_words
        and (unexpected := yes_and_no.unexpected_values(names))
    ):
        warnings.append(doubts.beside_yes_and_no(name, unexpected))
    elif values := _zero_and_words(column.labels):
        warnings.append(doubts.zero_as_a_level(name, values))
    return warnings
