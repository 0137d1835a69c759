"""Many exposures in one table, with their counts and adjusted p-values."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import repeat
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from casecontrol.analysis import screen_doubts as doubts
from casecontrol.analysis.adjusting import ADJUSTMENTS, Adjusted
from casecontrol.data import Floats, Mask
from casecontrol.data.checks import Codes
from casecontrol.data.names import unused_name
from casecontrol.data.subjects.exposures.exposure_set import ExposureSet
from casecontrol.data.subjects.exposures.variants import Coded
from casecontrol.data.subjects.outcome_rows import AnyOutcomes
from casecontrol.data.subjects.outcomes import OutcomeSet
from casecontrol.data.subjects.reading import Reading
from casecontrol.display import numbers
from casecontrol.display.frames import Backend, Framed, to_frame, with_subgroup_keys
from casecontrol.display.grid import Grid, Shown, View
from casecontrol.engine import Result, Status
from casecontrol.engine.adjustment import TIED, as_p_values
from casecontrol.engine.calls import Call
from casecontrol.engine.computed import Computed, as_objects
from casecontrol.engine.figures import note_on_every_row, taken
from casecontrol.engine.measure import is_ratio
from casecontrol.engine.result import computed_of
from casecontrol.engine.statuses import STATUSES
from casecontrol.engine.subjects import Rows
from casecontrol.engine.totals import Totals
from casecontrol.errors import InputError, listed

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.figure import Figure

TOP_ROWS = 20
_TOTALS = Totals._fields[:4]
_OWN_COLUMNS = (*_TOTALS, "p_adjusted", "problem", "chromosome", "position", "outcome", "method")
_NO_TEST = [STATUSES.index(status) for status in (Status.NO_INFORMATION, Status.NOT_ESTIMABLE)]
_SOURCES = ("p_value_by", "limits_by")
# The median of χ² on one degree of freedom.
_MEDIAN_CHI_SQUARE = 0.454936423119572


class Screen(Shown, Framed):
    """The result of `screen`. When printed, it shows the rows with the smallest p-values.

    Each array has one entry per row. `estimate`, `low`, `high`, `p_value` and `status` are those of
    `result`.

    Attributes:
        result: The method's `Result`. With many outcomes, each label begins with its outcome.
        labels: Each row's exposure, with its level or subgroup if it has one.
        outcomes: The outcome of each row if there are many outcomes, and otherwise None.
        cases: The number of cases with no missing value. For person-time, the number of events.
        controls: The number of controls with no missing value. For person-time, the time at risk.
        exposed_cases: How many of `cases` are exposed or, for genotypes, are carriers. It is NaN
            for a numeric or categorical exposure.
        exposed_controls: The same for `controls`.
        p_adjusted: The p-value adjusted for multiple testing. It is NaN for a row that is not a
            test or has no p-value.
        adjust: The method of adjustment.
        permutations: How many shuffles the adjustment `"permutation"` used, and otherwise None.
        seed: Their seed. It is None if every arrangement was used.
        tested: The number of tests: the rows whose exposure varies, with or without a p-value.
        problems: The reason why an exposure or outcome could not be used, by its name.
    """

    def __init__(
        self,
        rows: Rows,
        call: Call,
        adjust: Callable[[Floats, Mask], Adjusted],
        reading: Reading,
        outcomes: AnyOutcomes | None,
    ) -> None:
        figures, keys, exposures = rows.figures, rows.figures.row_keys, reading.exposures
        self.labels, options = figures.labels or (), call.options
        names = outcomes.names if outcomes else None
        self.outcomes = names and tuple(names[place] for place in keys.outcome.tolist())
        self._tree_levels = exposures.tree_levels("level", keys.exposure)
        if isinstance(outcomes, OutcomeSet):
            self._tree_levels |= outcomes.held.tree_levels("outcome_level", keys.outcome)
        if self.outcomes:
            figures.labels = tuple(map(": ".join, zip(self.outcomes, self.labels, strict=True)))
        computed = Computed(call.entry.source, call.settings, figures, True, options)
        self.result, self.problems = Result(computed), {**rows.problems, **rows.outcome_problems}
        self.exposed_cases, self.cases, self.exposed_controls, self.controls = rows.totals[:4]
        self._rows, self._names = rows, exposures.names
        self._places = keys.exposure
        self._log_p, statuses = computed.column("log_p_value"), computed.status_codes()

        # Whether a row counts as a test must not depend on how many of its exposed are cases.
        varies = ~np.isin(statuses, _NO_TEST) & (rows.totals.least_expected != 0)
        self._is_test = varies & computed.has_test
        self.tested = int(np.count_nonzero(self._is_test))
        log_p = np.where(self._is_test, np.fmin(self._log_p, 0), np.nan)
        adjusted = adjust(log_p, statuses != STATUSES.index(Status.NOT_ESTIMABLE))
        self.adjust, self.permutations = adjusted.name, adjusted.permutations
        self.seed, self._threshold = adjusted.seed, adjusted.threshold
        note_on_every_row(figures, adjusted.notes)
        self._log_adjusted = np.where(np.isnan(self._log_p), np.nan, adjusted.log_p)
        self.p_adjusted: Floats = as_p_values(self._log_adjusted)

        totals = rows.totals._asdict().items()
        # The columns of whole numbers, which those of person-time are not.
        self._whole = {name for name, counts in totals if not np.isnan(counts).any()}
        self._sampling = sampling = reading.sampling
        self._has_copies = not (np.isnan(rows.totals.copies_in_cases).all() or sampling.has_time)
        variants = exposures.matrix and exposures.matrix.variants
        self._variants, self._ids = _variants_of(exposures), variants.ids if variants else ()
        separated = varies & np.isnan(self._log_p) & (statuses == STATUSES.index(Status.SEPARATION))
        common = doubts.of_common_alleles(reading, rows.totals, self._places)
        # If everyone carries the alleles, the table and that warning say more than an error would.
        self._is_empty = not (varies.any() or common or reading.part)
        self._doubts = [
            *doubts.of_problems(rows.problems, "exposure"),
            *doubts.of_problems(rows.outcome_problems, "outcome"),
            *doubts.of_separation(separated, rows.totals, figures.labels or (), sampling),
            *doubts.of_curves(figures.row_keys.terms),
            *common,
            *doubts.of_sex_chromosomes(reading, options),
        ]
        self._doubts += doubts.of_small_p_values(call, reading, rows, self._log_p)

    def __getattr__(self, name: str) -> Any:
        if name in ("estimate", "low", "high", "p_value", "status"):
            return getattr(self.result, name)
        raise AttributeError(f"'Screen' object has no attribute {name!r}")

    def __len__(self) -> int:
        return len(self.result)

    @property
    def notes(self) -> tuple[str, ...]:
        """Which data were dropped, and other remarks on the result."""
        return (*self.result.notes, *self._doubts)

    @property
    def inflation(self) -> float:
        """The genomic inflation factor (Devlin and Roeder 1999).

        It is the median χ² that corresponds to the p-values, divided by the median expected if
        there is no effect. A value well above 1 suggests confounding. Exact p-values of rare
        exposures bring it below 1.
        """
        log_p = self._log_p[self._is_test & ~np.isnan(self._log_p)]
        if not len(log_p):
            return math.nan
        median = min(max(float(np.median(np.exp(log_p))), 1e-300), 1)
        return NormalDist().inv_cdf(median / 2) ** 2 / _MEDIAN_CHI_SQUARE

    def _columns(self) -> dict[str, Any]:
        return self._of_rows(slice(None), as_objects)

    def _of_rows(self, part: slice, texts: Callable[[Sequence[str], Codes], Any]) -> dict[str, Any]:
        """Returns the columns of some rows. `texts` builds a column from labels and indices."""
        rows, places, whole = self._rows, self._places[part], computed_of(self.result)
        figures = replace(whole.figures, labels=None)
        computed = replace(whole, figures=taken(figures, part))
        result_columns = computed.columns(_OWN_COLUMNS, with_details=True, texts=texts)
        columns: dict[str, Any] = {"outcome": list(self.outcomes[part])} if self.outcomes else {}
        columns["label"] = list(self.labels[part])
        for name, column in self._variants.items():
            is_text = isinstance(column, Coded)
            columns[name] = texts(*column.take(places)) if is_text else column[places]
        for name in _TOTALS:
            counts = getattr(self, name)[part]
            key = name.replace("controls", self._sampling.group_keys[1])
            columns[key] = counts.astype(np.int64) if key in self._whole else counts
        # The order of the columns is a stored format, so the details come last.
        added = () if whole.source.by_row else figures.details
        for name in result_columns.keys() & _SOURCES:
            result_columns[name] = np.where(np.isnan(self._log_p[part]), "", result_columns[name])
        for name, values in result_columns.items():
            if name not in added:
                columns[name] = values
            if name == "p_value":
                columns["p_adjusted"] = self.p_adjusted[part]
        if self.problems:
            outcomes = self.outcomes[part] if self.outcomes else repeat("")
            columns["problem"] = [
                rows.outcome_problems.get(outcome) or rows.problems.get(self._names[place], "")
                for outcome, place in zip(outcomes, places, strict=False)
            ]
        columns |= {name: values for name, values in result_columns.items() if name in added}
        if self._has_copies:
            columns |= _allele_frequencies(rows.totals.take(part))
        for name, levels in self._tree_levels.items():
            columns[unused_name(name, columns)] = levels[part]
        methods = rows.methods[part]
        is_one = not methods.strides[0]
        columns["method"] = texts(methods[:1], np.zeros(len(methods), int)) if is_one else methods
        columns = with_subgroup_keys(columns, computed.figures.subgroup_keys)
        if self._ids:
            columns[unused_name("variant", columns)] = [self._ids[x] for x in places.tolist()]
        return columns

    def to_frame(self, backend: Backend = "polars", *, nan_to_null: bool = False) -> Any:
        """Returns every row as a polars, pandas or Arrow frame, by outcome and then exposure.

        With `nan_to_null`, a figure that is missing is null and not NaN.
        """
        if backend == "polars":
            return frame_of(self, slice(None), nan_to_null)
        return to_frame(self._columns(), backend, nan_to_null)

    def to_dict(self) -> dict[str, Any]:
        """Returns a dictionary that is ready for JSON, with the rows under `"results"`."""
        columns = {name: numbers.jsonable(values) for name, values in self._columns().items()}
        about = ("method", "confidence_level", "alternative", "options")
        return {
            **{name: numbers.jsonable(getattr(self.result, name)) for name in about},
            "adjust": self.adjust,
            **({"permutations": self.permutations, "seed": self.seed} if self.permutations else {}),
            "tested": self.tested,
            "inflation": numbers.jsonable(self.inflation),
            "notes": list(self.notes),
            "results": [
                dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
            ],
        }

    def plot(self, kind: Literal["volcano", "qq", "manhattan"] | None = None) -> "Figure":
        """Draws volcano and QQ plots, below a Manhattan plot if the exposures have positions.

        Give `kind` to draw only one plot. A line marks the p-value needed for significance after
        adjustment. It needs the `plot` extra.
        """
        from casecontrol.display.screen_plots import Points, screen_figure

        computed = computed_of(self.result)
        variants = {
            name: as_objects(*x.take(self._places)) if isinstance(x, Coded) else x[self._places]
            for name, x in self._variants.items()
        }
        kinds = ["manhattan", "volcano", "qq"]["position" not in variants :]
        if kind is not None and kind not in kinds:
            raise InputError(f"kind must be one of {listed(kinds)} for this screen, not {kind!r}")
        effect = computed.column("estimate" if computed.scale else "statistic")
        if np.isnan(effect).all() and not computed.scale:
            with np.errstate(all="ignore"):
                effect = self.exposed_cases / self.cases - self.exposed_controls / self.controls
            name = f"Proportion exposed: cases minus {self._sampling.group_keys[1]}"
        else:
            name = numbers.capitalised(computed.scale.title) if computed.scale else "Statistic"
        alpha = 1 - self.result.confidence_level
        points = Points(
            labels=self.result.labels or (),
            height=np.where(self._is_test, -self._log_p / np.log(10), np.nan),
            significant=self.p_adjusted <= alpha * (1 + TIED),
            effect=effect,
            effect_name=name,
            is_ratio=is_ratio(computed.source.measure),
            legend=f"{'p' if self.adjust == 'none' else 'adjusted p'} ≤ {alpha:.2g}",
            threshold=-math.log10(self._threshold),
            inflation=self.inflation,
            chromosomes=variants.get("chromosome"),
            positions=np.nan_to_num(variants.get("position", np.zeros(0))),
        )
        return screen_figure(points, [kind] if kind else kinds)

    def top_rows(self) -> list[int]:
        """Returns the indices of the rows that are shown, with the smallest p-value first."""
        last = np.partition(self._log_p, min(TOP_ROWS, len(self)) - 1)[:TOP_ROWS].max()
        rows = np.flatnonzero(~(self._log_p > last))
        return list(rows[np.argsort(self._log_p[rows], kind="stable")[:TOP_ROWS]].tolist())

    def _view(self) -> View:
        computed, rows = computed_of(self.result), self.top_rows()
        headings = ["estimate", "low", "high"] if computed.scale else []
        if not computed.scale and "statistic" in computed.figures.fields:
            headings.append("statistic")
        counted = not np.isnan(self.exposed_cases[rows]).all()

        def share(exposed: Floats, people: Floats, row: int) -> str:
            return "-" if np.isnan(exposed[row]) else f"{exposed[row]:.0f}/{people[row]:.0f}"

        def line(row: int) -> list[str]:
            cells = computed.cells(row)
            shares = [
                share(self.exposed_cases, self.cases, row),
                share(self.exposed_controls, self.controls, row),
            ]
            figures = [cells[name] for name in (*headings, "p")]
            return [
                (self.result.labels or ())[row],
                *(str(levels[row]) for levels in self._tree_levels.values()),
                *(shares if counted else []),
                *figures,
                numbers.p_value(self._log_adjusted[row]),
            ]

        groups = self._sampling.group_keys
        header = ["", *self._tree_levels, *(groups if counted else []), *headings, "p", "adjusted"]
        shown = f"These are the {len(rows)} smallest p-values. " if len(rows) < len(self) else ""
        tests = numbers.counted(len(self), "row" if len(self) > len(self._names) else "exposure")
        if self.tested < len(self):
            tests = f"{self.tested:,} of {tests}"
        summary = f"Tested: {tests}. {shown}{ADJUSTMENTS[self.adjust]}"
        summary = " ".join([summary, *self._sources()])
        caption = (
            f"{numbers.with_options(self.result.method, self.result.options)}, {computed.level()}"
        )
        return View(caption, Grid(header, [*map(line, rows)]), [summary, *self.notes])

    def _sources(self) -> list[str]:
        """Returns sentences on which methods gave the results, if the caption does not say."""
        details, sentences = self._rows.figures.details, []
        if self.outcomes and len(methods := {*filter(None, self._rows.methods)}) > 1:
            sentences.append(
                f"Each outcome uses the method that suits it: {listed(sorted(methods))}."
            )
        if not details.keys() >= {*_SOURCES} or not self.tested:
            return sentences
        tests, limits = (Counter(details[name][self._is_test]) for name in _SOURCES)
        kinds = [
            f"{kind} limits in {numbers.counted(rows, 'row')}" for kind, rows in limits.items()
        ]
        by = f"The p-values come from the {tests.most_common(1)[0][0]}"
        return [*sentences, f"{by}. There are {numbers.in_words(kinds)}."]


def has_nothing_to_test(screen: Screen) -> bool:
    return screen._is_empty  # noqa: SLF001


def frame_of(screen: Screen, part: slice, nan_to_null: bool) -> "pl.DataFrame":
    """Returns some rows of a screen as a frame, without making a Python string for each cell."""
    import polars as pl

    def texts(distinct: Sequence[str], codes: Codes) -> pl.Series:
        return pl.Series(list(distinct), dtype=pl.String).gather(codes)

    frame: pl.DataFrame = to_frame(screen._of_rows(part, texts), "polars", nan_to_null)  # noqa: SLF001
    return frame


def _variants_of(exposures: ExposureSet) -> dict[str, Any]:
    """Returns each exposure's position in the genome and its alleles, where they are known."""
    alleles = {place: x.alleles for place, x in exposures.read.items() if x.alleles}
    if not alleles:
        variants = exposures.matrix.variants if exposures.matrix else None
        return {} if variants is None else variants.columns()
    first, other = zip(*(alleles.get(at, ("", "")) for at in range(len(exposures))), strict=True)
    return {"allele": Coded.of(first), "other_allele": Coded.of(other)}


def _allele_frequencies(totals: Totals) -> dict[str, Floats]:
    _, cases, _, controls, _, in_cases, in_controls = totals
    with np.errstate(all="ignore"):
        return {
            "allele_frequency": (in_cases + in_controls) / (2 * (cases + controls)),
            "allele_frequency_cases": in_cases / (2 * cases),
            "allele_frequency_controls": in_controls / (2 * controls),
        }
