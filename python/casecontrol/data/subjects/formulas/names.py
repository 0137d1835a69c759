"""Finding the columns that a formula uses, and which of them may have missing values."""

import ast
import builtins
import re

from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.errors import InputError, nearest

STAND_IN = re.compile(r"_quoted(\d+)_")
# These functions handle missing values, so a column that only they read may have some.
_FOR_GAPS = {"fillna", "isna", "notna", "isnull", "notnull", "isnan", "nan_to_num"}
_SKIP_GAPS = {"mean", "median", "min", "max", "quantile", "nanmean", "nanmedian"}
# Their arguments are types, contrasts or functions, though a column may have the same name.
_TAKE_FUNCTIONS = {"astype", "apply", "map", "transform", "C", "factor"}
_MODULES = {"np", "pd", "contr"}
_EXTRA_FUNCTIONS = {"factor", "rcs", "relevel", "sqrt", "strata"}
_SUBSTITUTES = {
    "ns": "For a natural spline, use rcs(x, 4), whose 4 knots give the 3 degrees of freedom of"
    " ns(x, df=3).",
    "c": "Write a list as [1, 2, 3].",
    "pol": "Use poly(x, 2).",
}


class ColumnFinder(ast.NodeTransformer):
    """Distinguishes columns from functions by position, so a column may be called `log`."""

    def __init__(self, frame: Snapshot, quoted: list[str]) -> None:
        from formulaic.transforms import TRANSFORMS

        self._frame, self._quoted = frame, quoted
        self._functions = {*TRANSFORMS, *_EXTRA_FUNCTIONS, *_MODULES}
        self._bound: set[str] = set()
        self.columns: dict[str, str] = {}
        self.needed: set[str] = set()

    def read(self, code: str) -> ast.expr:
        tree = ast.parse(code, mode="eval").body
        for node in ast.walk(tree):
            if isinstance(node, ast.arg):
                self._bound.add(node.arg)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                self._bound.add(node.id)
        rewritten: ast.expr = self.visit(tree)
        return rewritten

    def column(self, spelling: str) -> ast.Name:
        name = self._frame.find(spelling, "formula")
        stand_in = f"column {len(self.columns)}"
        self.columns[stand_in] = name
        self.needed.add(name)
        return ast.Name(stand_in, ast.Load())

    def _is_function(self, name: str) -> bool:
        return name in self._functions or name in self._bound or hasattr(builtins, name)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if match := STAND_IN.fullmatch(node.id):
            return self.column(self._quoted[int(match[1])])
        if node.id in self._bound:
            return node
        try:
            return self.column(node.id)
        except InputError:
            if self._is_function(node.id):
                return node
            raise

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        if (dotted := ast.unparse(node)) in self._frame.names:
            return self.column(dotted)
        if not self._is_module(node):
            node.value = self.visit(node.value)
        return node

    def _is_module(self, node: ast.Attribute, has_arguments: bool = True) -> bool:
        """Returns whether this is a name such as `np.log`, and not a method of a column `np`."""
        name = ast.unparse(node.value)
        if name not in _MODULES:
            return False
        if name not in self._frame.names:
            return True
        import pandas as pd
        from formulaic.transforms import TRANSFORMS

        in_module = hasattr(TRANSFORMS.get(name, pd), node.attr)
        return in_module and (has_arguments or not hasattr(pd.Series, node.attr))

    def _argument(self, node: ast.expr, takes_functions: bool) -> ast.expr:
        is_function = isinstance(node, ast.Name) and self._is_function(node.id)
        return node if takes_functions and is_function else self.visit(node)

    def _named_in(self, node: ast.AST) -> set[str]:
        names = (part.id for part in ast.walk(node) if isinstance(part, ast.Name))
        return {self.columns[name] for name in names if name in self.columns}

    def _subject_of(self, call: ast.AST, functions: set[str]) -> set[str]:
        """Returns the columns that one of those functions or methods is applied to."""
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Attribute)):
            return set()
        if call.func.attr not in functions:
            return set()
        is_function = ast.unparse(call.func.value) in _MODULES and call.args
        subject = call.args[0] if is_function else call.func.value
        # A comparison has already turned the missing values into False.
        return self._named_in(subject) if isinstance(subject, ast.Name | ast.Call) else set()

    def _gaps_handled_by(self, call: ast.Call) -> set[str]:
        """Returns the columns that may have gaps within this call."""
        name, columns = getattr(call.func, "attr", ""), self._subject_of(call, _FOR_GAPS)
        if name in ("where", "mask") and call.args:
            for part in ast.walk(call.args[0]):
                columns |= self._subject_of(part, _FOR_GAPS)
        elif name == "fillna" and call.args:
            columns |= self._subject_of(call.args[0], _SKIP_GAPS)
        return columns

    def visit_Call(self, node: ast.Call) -> ast.expr:
        function = node.func
        if isinstance(function, ast.Name) and function.id == "Q" and len(node.args) == 1:
            return self.column(ast.unparse(node.args[0])[1:-1])
        if isinstance(function, ast.Name) and not self._is_function(function.id):
            hint = _SUBSTITUTES.get(function.id) or nearest(
                function.id, sorted(self._functions), "functions"
            )
            raise InputError(f"formula: there is no function {function.id!r}. {hint}")
        needed, name = set(self.needed), getattr(function, "attr", getattr(function, "id", ""))
        if isinstance(function, ast.Attribute):
            if not self._is_module(function, bool(node.args)):
                function.value = self.visit(function.value)
        elif not isinstance(function, ast.Name):
            node.func = self.visit(function)
        # The first argument of C() is its column.
        first, takes_functions = int(isinstance(function, ast.Name)), name in _TAKE_FUNCTIONS
        node.args = [
            self._argument(argument, takes_functions and place >= first)
            for place, argument in enumerate(node.args)
        ]
        for keyword in node.keywords:
            keyword.value = self._argument(keyword.value, takes_functions or keyword.arg == "dtype")
        self.needed = needed | (self.needed - self._gaps_handled_by(node))
        return node
