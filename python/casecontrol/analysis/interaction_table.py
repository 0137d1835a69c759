"""The result of `interaction`, as a table, a dictionary and a list of results."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from casecontrol.analysis.additive import Interval
from casecontrol.data.sampling import CASE_CONTROL, Sampling
from casecontrol.display import numbers
from casecontrol.display.frames import Backend, Framed, to_frame
from casecontrol.display.grid import Grid, Shown, View
from casecontrol.engine import Measure, Result
from casecontrol.engine.figures import Figures
from casecontrol.engine.result import computed_of

INTERVALS = {"mover": "MOVER (Zou 2008)", "delta": "the delta method (Hosmer and Lemeshow 1992)"}
_MEASURES = {
    "reri": "excess risk (RERI)",
    "proportion": "attributable proportion",
    "synergy": "synergy index",
    "multiplicative": "multiplicative term",
}
ADDITIVE_MEASURES = [
    Measure(
        name=name, title=_MEASURES[name], abbreviation=short, lowest=low, null=null, highest=np.inf
    )
    for name, short, low, null in [
        ("reri", "RERI", -np.inf, 0.0),
        ("proportion", "AP", -np.inf, 0.0),
        ("synergy", "S", 0.0, 1.0),
    ]
]


@dataclass(frozen=True, repr=False, eq=False)
class Interaction(Shown, Framed):
    """The result of `interaction`. Each measure has `estimate`, `low` and `high`.

    Attributes:
        exposures: The names of the two exposures. Each includes its exposed level, unless it is a
            yes/no variable.
        cases: The numbers of cases with neither exposure, the first only, the second only, and
            both. Rows with a missing value are not counted.
        controls: The same four numbers for the controls. For person-time, `cases` has the events,
            and `controls` the time.
        joint: The ratios for the first only, the second only and both, compared with neither.
        reri: The relative excess risk due to interaction. It is 0 if the effects are additive.
        proportion: The proportion of the risk that is due to interaction, in people with both
            exposures.
        synergy: The excess risk with both exposures, divided by the sum of the excess risks with
            each alone. It is 1 if the effects are additive.
        multiplicative: The ratio for both exposures, divided by the product of the ratios
            for each alone.
        interval: `"mover"` or `"delta"`.
        notes: Which data were dropped, and other remarks on the result.
    """

    exposures: tuple[str, str]
    cases: tuple[int, ...]
    controls: tuple[int, ...]
    joint: Result
    reri: Interval
    proportion: Interval
    synergy: Interval
    multiplicative: Result
    interval: str
    notes: tuple[str, ...]
    _sampling: Sampling = CASE_CONTROL

    def _measures(self) -> dict[str, Interval]:
        measures = {name: getattr(self, name) for name in _MEASURES}
        return {
            name: Interval(interval.estimate, interval.low, interval.high)
            for name, interval in measures.items()
        }

    def to_dict(self) -> dict[str, Any]:
        """Returns a dictionary that is ready for JSON."""
        fields = {
            name: getattr(self, name)
            for name in ("exposures", "cases", "controls", "interval", "notes")
        }
        fields |= {name: interval._asdict() for name, interval in self._measures().items()}
        results = {"joint": self.joint.to_dict(), "multiplicative": self.multiplicative.to_dict()}
        return dict(numbers.jsonable(fields)) | results

    def _columns(self) -> dict[str, list[Any]]:
        names = ("label", "estimate", "low", "high", "p_value", "status", "options")
        parts = [computed_of(result).columns() for result in results_of(self)]
        label, *others = (
            [x for part in parts for x in np.asarray(part[name]).tolist()] for name in names
        )
        return {
            "method": ["interaction"] * len(label),
            "label": label,
            "confidence_level": [self.joint.confidence_level] * len(label),
            **dict(zip(names[1:], others, strict=True)),
        }

    def to_frame(self, backend: Backend = "polars", *, nan_to_null: bool = False) -> Any:
        """Returns a polars, pandas or Arrow data frame with one row per ratio or measure."""
        return to_frame(self._columns(), backend, nan_to_null)

    def _view(self) -> View:
        def figures(interval: Any) -> list[str]:
            digits = numbers.interval_digits(interval.low, interval.high)
            return [numbers.number(getattr(interval, name), digits) for name in Interval._fields]

        counts = [
            [numbers.count(a), numbers.count(b) if isinstance(b, int) else numbers.amount(b)]
            for a, b in zip(self.cases, self.controls, strict=True)
        ]
        rows = [["neither", *counts[0], "1", "", ""]]
        for label, people, row in zip(self.joint.labels or (), counts[1:], self.joint, strict=True):
            rows.append([label, *people, *figures(row)])
        rows += [
            [_MEASURES[name], "", "", *figures(interval)]
            for name, interval in self._measures().items()
        ]
        method = numbers.with_options(self.joint.method, self.joint.options)
        limits = INTERVALS[self.interval]
        measure = computed_of(self.joint).source.measure
        how = f"The {measure.title}s come from {method}, and the additive limits from {limits}."
        log_p = self.multiplicative.log_p_value
        test = f"On the multiplicative scale, p for interaction = {numbers.p_value(log_p)}."
        return View(
            f"Interaction of {' and '.join(self.exposures)}, {computed_of(self.joint).level()}",
            Grid(["", *map(str.lower, self._sampling.groups), *Interval._fields], rows),
            [how, *([] if np.isnan(log_p) else [test]), *self.notes],
        )


def results_of(interaction: Interaction) -> list[Result]:
    """Returns the joint odds ratios, the three additive measures and the multiplicative term."""
    joint, product = computed_of(interaction.joint), computed_of(interaction.multiplicative)
    parts = [(joint.source.measure, joint.figures)]
    for measure in ADDITIVE_MEASURES:
        fields = {
            key: np.array([x]) for key, x in getattr(interaction, measure.name)._asdict().items()
        }
        parts.append((measure, Figures(1, fields, {}, {}, {}, (measure.name,))))
    parts.append((product.source.measure, replace(product.figures, labels=("multiplicative",))))
    options = {"interval": interaction.interval, **joint.options}
    return [
        Result(
            replace(
                joint,
                source=joint.source._replace(method="interaction", measure=measure),
                figures=figures,
                options=options,
            )
        )
        for measure, figures in parts
    ]
