"""Replacements for Python's operators that would silently give a wrong result on a column.

An expression sees the user's original values. In Python, however, `^` is not a power, boolean
arrays add up to at most 1, `'Yes' * 2` is text, and `diet == 'Fish'` is always false if the level
is spelt `fish`.
"""

import ast
import copy
import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from casecontrol.data.spelling import number_in
from casecontrol.data.subjects.columns.column import Column
from casecontrol.errors import listed

_ARITHMETIC = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "FloorDiv": operator.floordiv,
    "Mod": operator.mod,
    "Pow": operator.pow,
    "USub": operator.neg,
}
_LOGIC = {
    "BitAnd": operator.and_,
    "BitOr": operator.or_,
    "BitXor": operator.xor,
    "Invert": operator.invert,
}
_EQUALITY = {"Eq": operator.eq, "NotEq": operator.ne}
_ORDER = {"Lt": operator.lt, "LtE": operator.le, "Gt": operator.gt, "GtE": operator.ge}
# Any other function takes a flag of words as 1 and 0.
_TAKE_WORDS = ("pd.", "np.char.", "np.strings.", "np.equal", "np.not_equal")
_COMPARING = {
    "isin": "In",
    "eq": "Eq",
    "ne": "NotEq",
    "lt": "Lt",
    "le": "LtE",
    "gt": "Gt",
    "ge": "GtE",
}
# No column can have this name in an expression.
NAME = "the operators"


def _call(method: str, *arguments: ast.expr | str) -> ast.Call:
    function = ast.Attribute(ast.Name(NAME, ast.Load()), method, ast.Load())
    nodes = [
        ast.Constant(argument) if isinstance(argument, str) else argument for argument in arguments
    ]
    return ast.Call(function, nodes, [])


class _Rewriter(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        name = type(node.op).__name__
        return _call("apply", name, node.left, node.right) if name in _ARITHMETIC | _LOGIC else node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        name = type(node.op).__name__
        return _call("apply", name, node.operand) if name in _ARITHMETIC | _LOGIC else node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        # `a == 1 | b == 1` is `a == (1 | b) == 1`.
        for side in (node.left, *node.comparators):
            if isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr):
                raise ValueError(
                    "& and | are evaluated before comparisons. Put each comparison in brackets"
                )
        self.generic_visit(node)
        if any(isinstance(op, ast.Is | ast.IsNot) for op in node.ops):
            return node
        sides = [node.left, *node.comparators]
        comparisons = [
            _call("compare", type(op).__name__, left, right)
            for op, left, right in zip(node.ops, sides, sides[1:], strict=False)
        ]
        while len(comparisons) > 1:
            comparisons[:2] = [_call("apply", "BitAnd", *comparisons[:2])]
        return comparisons[0]

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function, name = node.func, ast.unparse(node.func)
        self.generic_visit(node)
        method = function.attr if isinstance(function, ast.Attribute) else ""
        operands = [*node.args]
        if isinstance(function, ast.Attribute) and not name.startswith(("np.", "pd.")):
            operands.insert(0, function.value)
        if method in _COMPARING and len(operands) == 2 and not node.keywords:
            return _call("compare", _COMPARING[method], *operands)
        if method == "between":
            return ast.Call(_call("between").func, operands, node.keywords)
        if not (
            name in ("C", "factor", "relevel")
            or method in _COMPARING
            or name.startswith(_TAKE_WORDS)
        ):
            node.args = [
                argument if isinstance(argument, ast.Starred) else _call("flag", argument)
                for argument in node.args
            ]
        return node


def rewritten(tree: ast.expr) -> Any:
    """Compiles an expression, with its operators as calls on an `Operators` named `NAME`."""
    expression = ast.Expression(_Rewriter().visit(copy.deepcopy(tree)))
    return compile(ast.fix_missing_locations(expression), "<formula>", "eval")


def _is_text(values: Any) -> bool:
    return isinstance(values, pd.Series) and values.dtype.kind == "O"


class Operators:
    """A formula's operators. `column_of` returns the column that some values are, if any."""

    def __init__(self, column_of: Callable[[Any], Column | None], doubts: list[str]) -> None:
        self._column_of, self._doubts = column_of, doubts

    def flag(self, values: Any) -> Any:
        """Returns a flag column of words as 1 and 0, and anything else unchanged."""
        column = self._column_of(values)
        if column is None or column.kind != "flag" or not _is_text(values):
            return values
        means_yes = dict(zip(column.labels.names(), column.sides or (), strict=True))
        return values.map(means_yes).astype(float)

    def apply(self, name: str, *operands: Any) -> Any:
        if name in _LOGIC:
            logic: Any = _LOGIC[name]
            return logic(*(self._truth(operand, name) for operand in operands))
        operands = tuple(map(self.flag, operands))
        if name != "Add" and any(map(_is_text, operands)):
            raise ValueError(
                "arithmetic is not possible on a column that holds categories. If they are"
                " numbers, say so with kinds="
            )
        arithmetic: Any = _ARITHMETIC[name]
        return arithmetic(
            *(
                x.astype(float) if np.ndim(x) and np.asarray(x).dtype.kind in "biu" else x
                for x in operands
            )
        )

    def _truth(self, values: Any, name: str) -> Any:
        if np.asarray(values).dtype == bool:
            return values
        if name == "BitXor":
            raise ValueError("^ does not mean a power in Python. Write ** instead")
        values = self.flag(values)
        if _is_text(values) or not np.isin(values, (0, 1)).all():
            raise ValueError(
                "&, | and ~ need True or False values. Put each comparison in brackets"
            )
        return values == 1

    def compare(self, name: str, left: Any, right: Any) -> Any:
        if name in ("In", "NotIn") and np.ndim(left):
            if isinstance(right, str) or not isinstance(right, Iterable):
                raise ValueError("isin takes a list of values")
            matches = pd.Series(False, range(len(left)))
            for value in pd.unique(pd.Series(list(right), dtype=object)):
                matches |= self.compare("Eq", left, value)
            return matches if name == "In" else ~matches
        if name in ("In", "NotIn"):
            return (left in right) == (name == "In")
        if np.ndim(left) == 0 and np.ndim(right):
            right, left = self._against(right, left, name in _ORDER)
        elif np.ndim(right) == 0 and np.ndim(left):
            left, right = self._against(left, right, name in _ORDER)
        elif not (_is_text(left) and _is_text(right)) or name in _ORDER:
            left, right = self.flag(left), self.flag(right)
        return (_EQUALITY | _ORDER)[name](left, right)

    def between(self, values: Any, left: Any, right: Any, inclusive: str = "both") -> Any:
        if inclusive not in ("both", "neither", "left", "right"):
            raise ValueError("inclusive must be 'both', 'neither', 'left' or 'right'")
        above = self.compare("GtE" if inclusive in ("both", "left") else "Gt", values, left)
        below = self.compare("LtE" if inclusive in ("both", "right") else "Lt", values, right)
        return above & below

    def _against(self, values: Any, constant: Any, by_order: bool) -> tuple[Any, Any]:
        """Returns both in a comparable form, with the constant spelt as the column spells it."""
        column = self._column_of(values)
        if column is None:
            return values, constant
        if not _is_text(values):
            if isinstance(constant, str) and number_in(constant) is None:
                raise ValueError(
                    f"column {column.name!r} holds numbers, so it cannot be compared with"
                    f" {constant!r}"
                )
            return values, number_in(constant)
        if column.kind == "flag" and not isinstance(constant, str):
            return self.flag(values), constant
        names, code = column.labels.names(), column.labels.find(constant)
        if by_order and (code is None or not column.declared):
            raise ValueError(
                f"the levels of {column.name!r} have no order that includes {constant!r}"
            )
        if by_order:
            return values.map({name: place for place, name in enumerate(names)}).astype(float), code
        if code is None:
            self._doubts.append(
                f"The formula compares {column.name!r} with {constant!r}, but the column never has"
                f" that value. Its levels are {listed(names)}."
            )
        return values, constant if code is None else names[code]
