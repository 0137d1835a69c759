"""Many exposures in one table, with their counts and adjusted p-values."""

from itertools import islice
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from casecontrol.analysis.recommendations import design_of_screen, recommended_for
from casecontrol.data import Floats, Subjects
from casecontrol.data.subjects.reading import Reading
from casecontrol.data.subjects.subjects import reading_of
from casecontrol.display import numbers
from casecontrol.display.frames import Backend, Framed, to_frame
from casecontrol.display.grid import Grid, Shown, View
from casecontrol.engine import Alternative, Result, Status
from casecontrol.engine.adjustment import adjusted_log_p
from casecontrol.engine.blocks import Progress
from casecontrol.engine.calls import Call
from casecontrol.engine.computed import Computed
from casecontrol.engine.measure import is_ratio
from casecontrol.engine.method import checked_options
from casecontrol.engine.registry import REGISTRY
from casecontrol.engine.result import computed_of
from casecontrol.engine.settings import checked_settings
from casecontrol.engine.subjects import Screened, can_screen, on_subjects, studies_of
from casecontrol.errors import InputError, listed, warn

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from matplotlib.figure import Figure

TOP_ROWS = 20
_PROBLEMS_SAID = 3
_TOTALS = ("exposed_cases", "cases", "exposed_controls", "controls")
_OWN_COLUMNS = (*_TOTALS, "p_adjusted", "problem", "chromosome", "position")
_ADJUSTMENTS = {"bh": "Benjamini and Hochberg's", "holm": "Holm's", "none": "not adjusted"}


class Screen(Shown, Framed):
    """What `screen` returns. It prints its rows with the smallest p-values.

    Each array has an entry a row. Its `estimate`, `low`, `high`, `p_value`, `labels` and `status`
    are those of `result`.

    Attributes:
        result: The method's `Result`.
        exposed_cases: Among the people who lack no value; NaN for an exposure that is no flag.
        cases: Likewise.
        exposed_controls: Likewise.
        controls: Likewise.
        p_adjusted: For the number of tests.
        adjust: How.
        tested: The number of tests: the rows that have a p-value.
        problems: Why each exposure that could not be used was not, by its name.
    """

    def __init__(self, result: Result, found: Screened, adjust: str, reading: Reading) -> None:
        assert found.totals is not None
        self.result, self.adjust, self.problems = result, adjust, found.problems
        self.exposed_cases, self.cases, self.exposed_controls, self.controls = found.totals
        self._log_p = computed_of(result).column("log_p_value")
        self.tested = int(np.count_nonzero(~np.isnan(self._log_p)))
        self._log_adjusted = (
            self._log_p if adjust == "none" else adjusted_log_p(self._log_p.copy(), adjust)
        )
        self.p_adjusted: Floats = np.exp(self._log_adjusted)
        exposures = reading.exposures
        self._places = studies_of(found.figures) // max(len(reading.subgroups), 1)
        variants = exposures.matrix and exposures.matrix.variants
        self._variants = None if variants is None else variants[self._places]
        self._names = exposures.names

    def __getattr__(self, name: str) -> Any:
        if name in ("estimate", "low", "high", "p_value", "labels", "status"):
            return getattr(self.result, name)
        raise AttributeError(f"'Screen' object has no attribute {name!r}")

    def __len__(self) -> int:
        return len(self.result)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was dropped, and whatever else a reader should know."""
        return (*self.result.notes, *_problem_notes(self.problems), *self._untested_notes())

    def _untested_notes(self) -> list[str]:
        """Separation takes the p-value from the strongest effects, as well as from the rarest."""
        rows = np.flatnonzero(np.isnan(self._log_p))
        statuses = np.atleast_1d(self.result.status) if len(rows) else np.array([])
        rows = rows[statuses[rows] == Status.SEPARATION]
        if not len(rows):
            return []
        a, cases, c, controls = (getattr(self, name)[rows] for name in _TOTALS)
        with np.errstate(all="ignore"):
            imbalance = (a / cases - c / controls) ** 2 / ((a + c) * (cases + controls - a - c))
        first = np.argsort(-np.nan_to_num(imbalance, nan=np.inf), kind="stable")[:_PROBLEMS_SAID]
        named = [
            repr((self.result.labels or ())[rows[i]])
            + ("" if np.isnan(a[i]) else f" ({a[i]:.0f} cases, {c[i]:.0f} controls)")
            for i in first
        ]
        return [
            f"Not tested, for separation: {numbers.counted(len(rows), 'row')}, of which the most"
            f" striking {'is' if len(named) == 1 else 'are'} {', '.join(named)}. They may be the"
            " strongest effects: test.score, or firth=True, tests them."
        ]

    def _columns(self) -> dict[str, Any]:
        own = computed_of(self.result).columns(_OWN_COLUMNS)
        columns = {"label": own.pop("label")}
        if self._variants is not None:
            columns |= {column.name: column.to_numpy() for column in self._variants}
        for name in _TOTALS:
            counts = getattr(self, name)
            columns[name] = counts if np.isnan(counts).any() else counts.astype(np.int64)
        for name, values in own.items():
            columns[name] = values
            if name == "p_value":
                columns["p_adjusted"] = self.p_adjusted
        if self.problems:
            columns["problem"] = [
                self.problems.get(self._names[place], "") for place in self._places
            ]
        return columns

    def to_frame(self, backend: Backend = "polars") -> Any:
        """A polars, pandas or Arrow frame of every row, in the exposures' order."""
        return to_frame(self._columns(), backend)

    def to_dict(self) -> dict[str, Any]:
        """Ready for JSON, with the rows under `"results"`."""
        columns = {name: numbers.jsonable(values) for name, values in self._columns().items()}
        about = ("method", "confidence_level", "alternative", "options")
        return {
            **{name: numbers.jsonable(getattr(self.result, name)) for name in about},
            "adjust": self.adjust,
            "tested": self.tested,
            "notes": list(self.notes),
            "results": [
                dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
            ],
        }

    def plot(self, kind: Literal["volcano", "qq", "manhattan"] | None = None) -> "Figure":
        """Volcano and QQ plots, under a Manhattan plot if there are positions; or one `kind`.

        It needs the `plot` extra.
        """
        from casecontrol.display.screen_plots import Points, screen_figure

        computed = computed_of(self.result)
        kinds = ["manhattan", "volcano", "qq"][self._variants is None :]
        if kind is not None and kind not in kinds:
            raise InputError(f"kind must be one of {listed(kinds)} for this screen, not {kind!r}")
        effect = computed.column("estimate" if computed.scale else "statistic")
        if np.isnan(effect).all() and not computed.scale:
            with np.errstate(all="ignore"):
                effect = self.exposed_cases / self.cases - self.exposed_controls / self.controls
            name = "Exposed share of cases, less that of controls"
        else:
            name = numbers.capitalised(computed.scale.title) if computed.scale else "Statistic"
        variants, alpha = self._variants, 1 - self.result.confidence_level
        points = Points(
            labels=self.result.labels or (),
            height=-self._log_p / np.log(10),
            found=self.p_adjusted <= alpha,
            effect=effect,
            effect_name=name,
            is_ratio=is_ratio(computed.source.measure),
            legend=f"{'p' if self.adjust == 'none' else 'adjusted p'} ≤ {alpha:.2g}",
            chromosomes=None if variants is None else variants["chromosome"].to_numpy(),
            positions=None if variants is None else variants["position"].fill_null(0).to_numpy(),
        )
        return screen_figure(points, [kind] if kind else kinds)

    def top_rows(self) -> list[int]:
        """The places of the rows that are shown, the smallest p-value first."""
        return list(np.argsort(self._log_p, kind="stable")[:TOP_ROWS].tolist())

    def _view(self) -> View:
        computed, rows = computed_of(self.result), self.top_rows()
        headings = ["estimate", "low", "high"] if computed.scale else []
        if not computed.scale and "statistic" in computed.figures.fields:
            headings.append("statistic")
        counted = not np.isnan(self.cases[rows]).all()

        def share(exposed: Floats, people: Floats, row: int) -> str:
            return "-" if np.isnan(people[row]) else f"{exposed[row]:.0f}/{people[row]:.0f}"

        def line(row: int) -> list[str]:
            cells = computed.cells(row)
            shares = [
                share(self.exposed_cases, self.cases, row),
                share(self.exposed_controls, self.controls, row),
            ]
            figures = [cells[name] for name in (*headings, "p")]
            return [
                (self.result.labels or ())[row],
                *(shares if counted else []),
                *figures,
                numbers.p_value(self._log_adjusted[row]),
            ]

        header = ["", *(["cases", "controls"] if counted else []), *headings, "p", "adjusted"]
        shown = f"These are the {len(rows)} smallest p-values. " if len(rows) < len(self) else ""
        tests = numbers.counted(len(self), "row" if len(self) > len(self._names) else "exposure")
        if self.tested < len(self):
            tests = f"{self.tested:,} of {tests}"
        summary = f"Tested: {tests}. {shown}Adjusted p-values are {_ADJUSTMENTS[self.adjust]}."
        caption = (
            f"{numbers.with_options(self.result.method, self.result.options)}, {computed.level()}"
        )
        return View(caption, Grid(header, [*map(line, rows)]), [summary, *self.notes])


def screen(
    subjects: Subjects,
    method: str | None = None,
    *,
    adjust: Literal["bh", "holm", "none"] = "bh",
    confidence_level: float = 0.95,
    alternative: Alternative = "two-sided",
    threads: int | None = None,
    executor: "Executor | None" = None,
    progress: Progress = None,
    **options: Any,
) -> Screen:
    """Test many exposures, each as it would be alone. One that cannot be used gets a status.

    Args:
        subjects: With a list of exposures, or `Exposures`.
        method: The default is `or.exact`; for a cohort, `rr.miettinen_nurminen`; and with
            covariates, or if most exposures are doses, the regression that suits the design.
            `test.score` is quicker.
        adjust: `"bh"` for the false discovery rate (Benjamini and Hochberg 1995), `"holm"` for the
            chance of any false discovery (Holm 1979), or `"none"`.
        confidence_level: As for `compute`.
        alternative: As for `compute`.
        threads: As for `compute`.
        executor: As for `compute`. It gets blocks of exposures, and opens a file of them itself.
        progress: As for `compute`.
        **options: The method's own.

    >>> import polars as pl
    >>> frame = pl.DataFrame({"ill": [1] * 5 + [0] * 5, "a": [1] * 5 + [0] * 5, "b": [1, 0] * 5})
    >>> screen(cc.Subjects(frame, case="ill", exposure=["a", "b"])).p_adjusted.round(4).tolist()
    [0.0159, 1.0]
    """
    level = {"confidence_level": confidence_level, "alternative": alternative, "threads": threads}
    found = screen_quietly(subjects, method, adjust, executor, progress, **level, **options)
    warn_of(found)
    return found


def warn_of(found: Screen) -> None:
    for note in found.notes[len(found.result.notes) :]:
        warn(note)


def screen_quietly(
    subjects: Subjects,
    method: str | None,
    adjust: str = "bh",
    executor: "Executor | None" = None,
    progress: Progress = None,
    /,
    **options: Any,
) -> Screen:
    """`options` has the level, the side and the threads too."""
    settings = checked_settings(*map(options.pop, ["confidence_level", "alternative", "threads"]))
    if not isinstance(subjects, Subjects):
        raise InputError(f"screen takes Subjects, not {type(subjects).__name__}")
    if adjust not in _ADJUSTMENTS:
        raise InputError(f"adjust (--adjust) must be one of {listed(_ADJUSTMENTS)}, not {adjust!r}")
    reading = reading_of(subjects)
    reading = reading.with_exposures(reading.exposures, screen=True)
    entry = REGISTRY.find(method or recommended_for(design_of_screen(reading, options)).method)
    if not can_screen(entry.method):
        raise InputError(f"{entry.method.name} takes its data whole, so it cannot screen exposures")
    call = Call(entry, settings, checked_options(entry.method, options))
    found = on_subjects(call, reading, executor, progress, for_a_table=True)
    if len(found.problems) == len(reading.exposures):
        raise InputError(next(iter(found.problems.values())))
    result = Result(Computed(entry.source, settings, found.figures, True, options))
    return Screen(result, found, adjust, reading)


def _problem_notes(problems: dict[str, str]) -> list[str]:
    notes = [f"Not used: {why.rstrip('.')}." for why in islice(problems.values(), _PROBLEMS_SAID)]
    if others := len(problems) - len(notes):
        notes.append(f"Not used either: {numbers.counted(others, 'exposure')}, whose rows say why.")
    return notes
