"""`compare`, which puts the exposure's ratios from several models side by side."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from casecontrol.analysis.curves import Curve
from casecontrol.analysis.findings import Key
from casecontrol.display import numbers
from casecontrol.display.frames import Backend, Framed, to_frame
from casecontrol.display.grid import Grid, Shown, View, as_markdown, view_of, wrapped
from casecontrol.display.numbers import capitalised, in_words
from casecontrol.display.plots import forest
from casecontrol.engine import Result
from casecontrol.engine.computed import Computed
from casecontrol.engine.estimates import FIELDS
from casecontrol.engine.fitting import all_methods
from casecontrol.engine.measure import RATE_DIFFERENCE, RATE_RATIO, is_ratio, is_test
from casecontrol.engine.method import option_phrases
from casecontrol.engine.result import computed_of
from casecontrol.errors import InputError
from casecontrol.report.outline import Section
from casecontrol.report.phrases import conditions, title_of
from casecontrol.report.plots import FOREST_CAPTION, MOST_ROWS_SHOWN, Plot
from casecontrol.report.saving import save
from casecontrol.workflow import Analysis, findings_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNNAMED = "Exposure"


class _Model(NamedTuple):
    # The exposure's rows, and what each compares.
    computed: Computed
    keys: Sequence[Key]
    # The cases and the controls, or the events and the time.
    people: Sequence[float]
    # The strata and covariates, as a phrase.
    allowing: str

    def contrasts(self) -> list[str]:
        def named(key: Key) -> str:
            level = f"{key.level} vs {key.reference}" if key.reference else key.level
            return ": ".join(filter(None, [key.subgroup, key.variable, level])) or _UNNAMED

        return [*map(named, self.keys)]

    def figures(self) -> Any:
        return np.array([self.computed.column(name) for name in FIELDS[:3]]).T

    def description(self) -> str:
        name, options = self.computed.source.method, self.computed.options
        method = all_methods().get(name)
        using = in_words(option_phrases(method, options)) if method else ""
        said = f"{title_of(method) if method else name}{self.allowing}"
        said += f", using {using}." if using else "."
        return " ".join([said, *self.computed.notes().values()])


def _of_analysis(heading: str, analysis: Analysis, first: Curve | None) -> _Model:
    """`first` is the first model's curve, whose values the others share if they can."""
    findings = findings_in(analysis)
    if not findings.quoted or findings.study.exposure is None:
        raise InputError(
            f"compare: {heading!r} has no ratio that describes one exposure. Analyse one exposure,"
            " with no interaction in its formula"
        )
    finding, keys = findings.quoted[0].finding, [ratio.key for ratio in findings.quoted]
    people = findings.sample.used[:2] if findings.sample else findings.study.group_sizes
    computed = finding.computed.take([*map(finding.keys.index, keys)], batch=True)
    curve = findings.curve
    if first and curve and curve.shape.is_curve and curve.is_like(first):
        result, rows = curve.result_at(first.quoted(), first.reference)
        computed, keys = computed_of(result), [*rows.values()]
    return _Model(computed, keys, [*people], conditions(findings).rstrip(","))


def _of_result(heading: str, result: Result) -> _Model:
    computed, details = computed_of(result), result.details
    figures = computed.figures
    labels, terms = (
        figures.labels or [""] * figures.rows,
        figures.keys.terms if figures.keys else {},
    )
    rows, others = [*range(figures.rows)], list[str]()
    is_one_model = "cases" in details or "events" in details
    if terms and is_one_model:
        exposure = terms[0].made_from
        rows = [row for row, term in terms.items() if term.made_from & exposure]
        others = [
            *dict.fromkeys(x for term in terms.values() for x in sorted(term.made_from - exposure))
        ]
        if any(terms[row].is_basis or terms[row].made_from != exposure for row in rows):
            raise InputError(
                f"compare: in {heading!r}, the exposure is a curve or is in an interaction, so its"
                " terms are not ratios. For a curve, give what analyze returns"
            )
    elif is_one_model:
        # A stored result has only its labels, and the exposure's come first.
        rows = [row for row in rows if labels[row].split(": ")[0] == labels[0].split(": ")[0]]
    keys = [
        Key(terms[row].variable, terms[row].level, terms[row].reference)
        if is_one_model and row in terms and terms[row].variable
        else Key(labels[row] or (str(row) if figures.rows > 1 else ""))
        for row in rows
    ]
    names = ("events", "time") if "events" in details else ("cases", "controls")
    people = [float(np.ravel(details.get(name, math.nan))[0]) for name in names]
    allowing = f", adjusted for {in_words(others)}" if others else ""
    return _Model(computed.take(rows, batch=True), keys, people, allowing)


class Comparison(Shown, Framed):
    """The exposure's ratios in several models, each with its own numbers of people."""

    def __init__(self, models: Mapping[str, _Model]) -> None:
        self._models = models
        self._first = next(iter(models.values())).computed
        self._measure = self._first.source.measure

    @property
    def _groups(self) -> tuple[str, str]:
        has_time = self._measure in (RATE_RATIO, RATE_DIFFERENCE)
        return ("events", "time") if has_time else ("cases", "controls")

    def _names(self) -> list[list[str]]:
        """Returns each model's contrasts, by the same name wherever they compare the same thing."""
        own = [model.contrasts() for model in self._models.values()]
        # A result does not name the two values of a yes/no exposure, or a unit, as an analysis
        # does.
        full = {name.partition(": ")[0]: name for (name, *more) in own if not more and ": " in name}
        named = [[full.get(name, name) for name in names] for names in own]
        # A result from counts does not name its exposure at all.
        if len(others := {name for names in named for name in names} - {_UNNAMED}) == 1:
            return [[*others] for _ in named]
        return named

    def _view(self) -> View:
        models, names = self._models.values(), self._names()
        cells = [
            dict(zip(own, model.figures(), strict=True))
            for own, model in zip(names, models, strict=True)
        ]
        rows = [
            [
                capitalised(group),
                *(
                    numbers.MISSING
                    if math.isnan(x.people[side])
                    else numbers.amount(x.people[side])
                    for x in models
                ),
            ]
            for side, group in enumerate(self._groups)
        ]
        for name in dict.fromkeys(name for own in names for name in own):
            texts = iter(numbers.in_one_precision([x[name] for x in cells if name in x]))
            rows.append([name, *(next(texts) if name in x else "" for x in cells)])
        notes = [f"{heading}: {model.description()}" for heading, model in self._models.items()]
        if any(math.isnan(model.people[0]) for model in models):
            notes.append("Some results do not say how many people they have. An analysis does.")
        caption = f"{capitalised(self._measure.title)} in each model, {self._first.level()}"
        return View(caption, Grid(["", *self._models], rows), notes)

    def __repr__(self) -> str:
        caption, grid, notes = self._view()
        return "\n".join([wrapped(caption), grid.text_in_parts(), *map(wrapped, notes)])

    def _columns(self) -> dict[str, list[Any]]:
        columns: dict[str, list[Any]] = {}
        for heading, model in self._models.items():
            figures, count = model.computed.columns(), len(model.keys)
            people = dict(zip(self._groups, map(float, model.people), strict=True))
            alike = {"model": heading, "cases": math.nan, "controls": math.nan} | people
            alike |= {"method": model.computed.source.method, "measure": self._measure.name}
            alike |= {"confidence_level": self._first.settings.confidence_level}
            own: dict[str, Any] = {name: [value] * count for name, value in alike.items()}
            own["label"] = model.contrasts()
            own |= {x: [getattr(key, x) for key in model.keys] for x in Key._fields[:3]}
            own |= {name: figures[name].tolist() for name in (*FIELDS, "status")}
            for name, values in own.items():
                columns.setdefault(name, []).extend(values)
        return columns

    def to_frame(self, backend: Backend = "polars", *, nan_to_null: bool = False) -> Any:
        """Return a polars, pandas or Arrow frame, with a row for each ratio of each `model`.

        `cases` and `controls` are those that the model used. Rates have `events` and `time`.
        """
        return to_frame(self._columns(), backend, nan_to_null)

    def to_dict(self) -> dict[str, Any]:
        """Return the columns of `to_frame` and the notes, in a dict that is ready for JSON."""
        return {**numbers.jsonable(self._columns()), "notes": [*self._view().notes]}

    def plot(self) -> "Figure":
        """Return a forest plot, with the models together for each contrast."""
        names, rows = self._names(), []
        order = [*dict.fromkeys(name for own in names for name in own)]
        for own, (heading, model) in zip(names, self._models.items(), strict=True):
            for name, figures in zip(own, model.figures(), strict=True):
                rows.append(
                    (order.index(name), f"{heading}, {name}" if order[1:] else heading, figures)
                )
        rows.sort(key=lambda row: row[0])
        estimate, low, high = np.transpose([row[2] for row in rows])
        measure, labels = self._measure, [row[1] for row in rows]
        title = capitalised(measure.title)
        return forest(labels, estimate, low, high, title, measure.null, log=is_ratio(measure))

    def save_report(self, path: str | os.PathLike[str]) -> None:
        """Write the table: for Word if the name ends in .docx, as Markdown for .md, or as HTML.

        Word and HTML have the plot too, and need the extras that `Analysis.save_report` does.
        """
        path = Path(path)
        if path.suffix.lower() == ".md":
            from casecontrol.files.writing.safely import replacing

            with replacing(path) as temporary:
                temporary.write_text(markdown_of(self) + "\n", "utf-8", "backslashreplace")
            return
        caption, grid, notes = self._view()
        is_drawn = sum(len(model.keys) for model in self._models.values()) <= MOST_ROWS_SHOWN
        plots = [Plot(self.plot, FOREST_CAPTION)]
        section = Section(caption, grid=grid, footnotes=notes, plots=plots * is_drawn)
        save("Models side by side", [section], path)


def markdown_of(comparison: Comparison) -> str:
    caption, grid, notes = view_of(comparison)
    return "\n\n".join([as_markdown(caption), grid.markdown(), *map(as_markdown, notes)])


def compare(models: Mapping[str, Analysis | Result]) -> Comparison:
    """Puts the exposure's ratios from several models side by side.

    Args:
        models: Each model's heading, and what `analyze`, `compute` or `pool` gave for it. They must
            estimate the same measure, at the same confidence level.

    >>> tables = {"Men": cc.Table(96, 104, 109, 666), "Women": cc.Table(30, 70, 20, 80)}
    >>> compared = compare({name: cc.analyze(table) for name, table in tables.items()})
    >>> compared.to_frame()["cases"].to_list()
    [200.0, 100.0]
    """
    if not (isinstance(models, Mapping) and models):
        raise InputError("compare takes headings and models, as in {'Model 1': analysis}")
    curves = (findings_in(x).curve for x in models.values() if isinstance(x, Analysis))
    taken, curve = {}, next((x for x in curves if x and x.shape.is_curve), None)
    for key, model in models.items():
        if not isinstance(model, Analysis | Result):
            raise InputError(
                f"compare: {key!r} must be what analyze, compute or pool returns, not"
                f" {type(model).__name__}"
            )
        if str(key) in taken:
            raise InputError(f"compare: two models have the heading {str(key)!r}")
        taken[str(key)] = (
            _of_analysis(str(key), model, curve)
            if isinstance(model, Analysis)
            else _of_result(str(key), model)
        )
    kinds = {
        heading: f"{x.computed.source.measure.title}, {x.computed.level()}"
        for heading, x in taken.items()
    }
    first = next(iter(kinds))
    for heading, kind in kinds.items():
        if is_test(taken[heading].computed.source.measure):
            raise InputError(f"compare: {heading!r} is a test, and has no estimate")
        if kind != kinds[first]:
            raise InputError(
                f"compare: {first!r} gives the {kinds[first]}, but {heading!r} gives the {kind}."
                " Give models of one measure and one level"
            )
    return Comparison(taken)
