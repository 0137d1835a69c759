"""A command that groups the flags in its help, and warns of two values for a single-value flag."""

from enum import Enum
from typing import Any, get_args, get_type_hints

from typer.core import TyperCommand

from casecontrol.errors import listed, warn

_GROUPS = {
    "Columns": "case exposure control total layout strata covariate by interaction count repeats id"
    " cluster model imputation column event entry exit time index_time outcome",
    "Matching": "exact within nearest washout matching",
    "Counts": "cases controls labels",
    "Genotypes": "plink coding allele extract exposure_file",
    "Records": "records outcome_records name outcome_name record_id value until groups history"
    " lookback lag summary recency",
    "The study": (
        "odds_ratio case_exposure control_exposure power width assurance ratio dropout design"
        " correlation shares whittemore"
    ),
    "What the values mean": "case_value exposed_value kind scores reference per quantiles missing"
    " blank",
    "Analysis": "method option level alternative adjust permutations min_cases min_exposed part"
    " algorithm replicates seed threads",
    "Output": "format output nan_to_null report plot balance unmatched vaccine_efficacy",
    "Reading the file": "sheet encoding delimiter decimal header_row all_rows date_order",
}
_GROUP_OF = {name: title for title, names in _GROUPS.items() for name in names.split()}


def _value_name(annotation: Any) -> str:
    """Returns the help's name for a flag's value, such as NUMBER for `list[float] | None`."""
    while inner := get_args(annotation):
        annotation = inner[0]
    if issubclass(annotation, Enum):
        return "|".join(choice.value for choice in annotation)
    return {int: "N", float: "NUMBER"}.get(annotation, "TEXT")


class GroupedCommand(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if not ctx.resilient_parsing:
            self._warn_of_second_values(ctx, args)
        return super().parse_args(ctx, args)

    def _warn_of_second_values(self, ctx: Any, args: list[str]) -> None:
        """The parser keeps the last value, which is how a script overrides its own default."""
        single = [
            param
            for param in self.params
            if param.param_type_name == "option"
            and not (param.multiple or getattr(param, "is_flag", False))
        ]
        try:
            for param in single:
                param.multiple = True
            parsed = self.make_parser(ctx).parse_args([*args])[0]
        finally:
            for param in single:
                param.multiple = False
        for param in single:
            values = parsed.get(param.name or "")
            if isinstance(values, list) and len({*values}) > 1:
                warn(f"{param.opts[0]} was given {listed(values)}, and only the last is used.")

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {
            title: [] for title in ("Arguments", *_GROUPS, "Help")
        }
        types = get_type_hints(self.callback)
        plans_a_study = any(param.name == "control_exposure" for param in self.params)
        for param in self.get_params(ctx):
            title = _GROUP_OF.get(param.name or "", "Help")
            if param.param_type_name == "argument":
                title = "Arguments"
            elif not getattr(param, "is_flag", False):
                param.metavar = param.metavar or _value_name(types[param.name or ""])
            if plans_a_study and title in ("Counts", "Columns"):
                title = "The study"
            elif param.name == "design" and not plans_a_study:
                title = "What the values mean"
            elif param.name in ("ratio", "seed") and self.name == "match":
                title = "Matching"
            elif param.name == "within" and self.name == "adjust":
                title = "Columns"
            elif param.name == "time" and self.name == "match":
                title = "Records"
            if record := param.get_help_record(ctx):
                name = param.metavar or (param.name or "").upper()
                groups[title].append((name, record[1]) if title == "Arguments" else record)
        for title, records in groups.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records, col_max=28)
