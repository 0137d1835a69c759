"""A formula's terms, and the columns that each of their factors names."""

import ast
import re
from itertools import pairwise
from typing import Any, NamedTuple

from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.formulas.names import STAND_IN, ColumnFinder
from casecontrol.errors import InputError, missing_extra

# `as` is a Python keyword, so R's as.factor must become factor before anything is parsed.
_STRING_OR_QUOTED_NAME = re.compile(r"""'[^']*'|"[^"]*"|`([^`]*)`|\bas\.(?=factor\()""")
_ROW_BY_ROW = {"I", "C", "factor", "relevel", "abs", "exp", "log", "log10", "log1p", "log2", "sqrt"}


class Expression(NamedTuple):
    """One factor of a term. In `tree`, each column is a name of the form `column 0`."""

    tree: ast.expr
    # The column of each such name, and the columns that must have a value.
    columns: dict[str, str]
    needed: set[str]

    @property
    def lone_column(self) -> str | None:
        return self.columns.get(self.tree.id) if isinstance(self.tree, ast.Name) else None


class Formula(NamedTuple):
    # Formulaic's terms, without the intercept or any `strata()`. A factor's text is the key of its
    # expression.
    terms: list[Any]
    expressions: dict[str, Expression]
    left: Expression | None
    strata: set[str]
    has_intercept: bool
    # The names that follow a minus sign, as they were written.
    subtracted: list[str]

    @property
    def columns(self) -> list[str]:
        named = (name for factor in self.expressions.values() for name in factor.columns.values())
        return list(dict.fromkeys(named))

    @property
    def is_row_by_row(self) -> bool:
        """Whether no term depends on the other rows, as a spline does through its knots."""
        nodes = (node for factor in self.expressions.values() for node in ast.walk(factor.tree))
        calls = (ast.unparse(node.func) for node in nodes if isinstance(node, ast.Call))
        return all(name.removeprefix("np.") in _ROW_BY_ROW for name in calls)

    @property
    def needed(self) -> set[str]:
        return {name for factor in self.expressions.values() for name in factor.needed}


def parse_formula(text: str, frame: Snapshot) -> Formula:
    try:
        from formulaic.parser.types import Factor, Term
    except ImportError:
        raise missing_extra("formula=", "formula", "formulaic") from None
    quoted: list[str] = []

    def stand_in(match: re.Match[str]) -> str:
        """Returns a placeholder for a name in backticks, or other text without `as.`.

        Formulaic drops the backticks of a name such as `class`, which Python then refuses.
        """
        if match[1] is None:
            return match[0].removeprefix("as.")
        if match[1] not in quoted:
            quoted.append(match[1])
        return f"_quoted{quoted.index(match[1])}_"

    def read(factor: Any) -> tuple[str, Expression]:
        is_name = factor.eval_method.value == "lookup"
        mark = "" if is_name else "`"
        label = STAND_IN.sub(lambda match: mark + quoted[int(match[1])] + mark, factor.expr)
        finder = ColumnFinder(frame, quoted)
        tree = finder.column(label) if is_name else finder.read(factor.expr)
        if not finder.columns:
            raise InputError(f"formula: {label} does not use any column")
        return label, Expression(tree, finder.columns, finder.needed)

    text = _STRING_OR_QUOTED_NAME.sub(stand_in, text)
    left, right = _sides(text)
    terms, strata = [], set()
    expressions: dict[str, Expression] = {}
    for term in right:
        scales = [factor for factor in term.factors if factor.eval_method.value == "literal"]
        factors = dict(read(factor) for factor in term.factors if factor not in scales)
        named_strata = [
            expression for expression in factors.values() if _is_strata(expression.tree)
        ]
        if named_strata and len(factors) > 1:
            raise InputError("formula: strata() must stand alone. In an interaction, use C()")
        if named_strata:
            strata |= named_strata[0].needed
        elif factors:
            terms.append(
                Term([*scales, *(Factor(label, eval_method="lookup") for label in factors)])
            )
            expressions |= factors
    has_intercept = any(term.degree == 0 for term in right)
    subtracted = [STAND_IN.sub(lambda match: quoted[int(match[1])], x) for x in _subtracted(text)]
    return Formula(terms, expressions, left and read(left)[1], strata, has_intercept, subtracted)


def _subtracted(text: str) -> list[str]:
    """Returns each token that follows a minus sign and is not the start of an interaction."""
    from formulaic.parser.algos.tokenize import tokenize

    tokens = [token.token for token in tokenize(text)] + [""]
    triples = zip(tokens, tokens[1:], tokens[2:], strict=False)
    return [name for before, name, after in triples if before == "-" and after != ":"]


def _sides(text: str) -> tuple[Any, Any]:
    """Returns the factor on the left side, or None, and the terms on the right side."""
    import formulaic
    from formulaic.parser.algos.tokenize import tokenize

    try:
        if any(token.token == "." for token in tokenize(text)):
            raise InputError(
                "formula: '.' for all other columns is not supported, because it would include"
                " columns such as ids. Name the columns, or give them as covariates (--covariate)"
            )
        for base, operator in pairwise(tokenize(text)):
            if (
                operator.token in ("^", "**")
                and base.kind
                and base.kind.value in ("name", "python")
            ):
                raise InputError(
                    f"formula: {operator.token} makes interactions between terms, and has no"
                    " effect on a single term. For a power, write I(age**2)"
                )
        parsed: Any = formulaic.Formula(text)
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        reason = str(error.args[0]).splitlines()[0].rstrip(".")
        if "context marker" in reason:
            raise InputError("formula: the opening and closing brackets do not match") from None
        raise InputError(
            f"formula: {reason}. Put arithmetic, comparisons and chains of calls inside I(), and"
            " an unusual column name in backticks"
        ) from None
    left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", parsed)
    if not all(isinstance(side, formulaic.SimpleFormula | None) for side in (left, right)):
        raise InputError("formula: | may be used only inside I(), where it means 'or'")
    factors = [factor for term in left or () for factor in term.factors]
    if len(factors) > 1 or any(factor.eval_method.value == "literal" for factor in factors):
        raise InputError("formula: the left side may only name the case column. Leave it out")
    return next(iter(factors), None), right


def _is_strata(tree: ast.expr) -> bool:
    return isinstance(tree, ast.Call) and ast.unparse(tree.func) == "strata"
