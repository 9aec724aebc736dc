"""The restricted language of formulas, filters and derived columns.

The tree is walked here and never handed to Python, so someone else's expression runs none of their
code. Every function works row by row. A condition is 1, 0 or missing.
"""

import ast
import operator
from collections.abc import Callable, Collection, Iterable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from bayessev.data.labels import distinct, find_column, matches, spread, value_key
from bayessev.data.screening import hidden_codes, refuse_numbers_as_text
from bayessev.data.syntax import column_names, parse
from bayessev.errors import DataError, SpecificationError, count_of, did_you_mean, listing

_UFUNCS: dict[str, np.ufunc] = {
    "log": np.log,
    "log1p": np.log1p,
    "log2": np.log2,
    "log10": np.log10,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "floor": np.floor,
    "ceil": np.ceil,
    "sin": np.sin,
    "cos": np.cos,
    "minimum": np.minimum,
    "maximum": np.maximum,
}
_ARGUMENT_COUNTS = {"I": 1, "missing": 1, "hour": 1, "where": 3} | {
    name: ufunc.nin for name, ufunc in _UFUNCS.items()
}
_ARITHMETIC: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_CLOCK = r"(?i)(?:^|[ T])([01]?\d|2[0-3]):[0-5]\d(?::[\d.]+)?\s*([ap]m)?$"


def columns_in(source: str, extra_functions: Collection[str] = ()) -> list[str]:
    """Check an expression, and list the columns that it reads."""
    return column_names(_checked(source, extra_functions))


def require_columns(frame: pd.DataFrame, names: Iterable[str]) -> None:
    """Refuse a name that no column has, even when case and spacing are set aside."""
    for name in names:
        find_column(frame, name)


def evaluate(
    source: str,
    frame: pd.DataFrame,
    extra_functions: Mapping[str, Callable[..., Any]] = MappingProxyType({}),
) -> Any:
    """An expression's value on every row: a Series, or whatever an extra function returned."""
    interpreter = _Interpreter(source, frame, extra_functions)
    value = interpreter.value(_checked(source, extra_functions), needed=True)
    return interpreter.rows(value) if np.isscalar(value) else value


def absent_labels(source: str, frame: pd.DataFrame) -> list[str]:
    """A message for each quoted label that is compared with a column where it never occurs."""
    messages = []
    for node in ast.walk(_checked(source, ())):
        if isinstance(node, ast.Compare) and isinstance(node.left, ast.Name):
            column = frame[find_column(frame, node.left.id)]
            other = node.comparators[0]
            for item in other.elts if isinstance(other, ast.List | ast.Tuple) else [other]:
                label = item.value if isinstance(item, ast.Constant) else None
                if isinstance(label, str) and not matches(column, [label]).any():
                    hint = did_you_mean(label, column.dropna().unique()[:200])
                    messages.append(f"No row of {column.name!r} holds {label!r}.{hint}")
    return messages


def expression_doubts(
    source: str, frame: pd.DataFrame, result: pd.Series, selects: bool
) -> list[str]:
    """Labels that no row holds, and likely unknown codes that went into `result` as numbers.

    A condition that `selects` rows does no harm by the codes on rows that it leaves out.
    """
    result = result.where(result.isin([1])) if selects else result
    tree, doubts = _checked(source, ()), absent_labels(source, frame)
    written = _constants(tree)
    for name in column_names(tree):
        column = frame[find_column(frame, name)]
        doubts += hidden_codes(column, result, repr(source), written, [0, 1, *written])
    return doubts


def _constants(node: ast.AST) -> list[Any]:
    match node:
        case ast.UnaryOp(ast.USub(), ast.Constant(int(number) | float(number))):
            return [-number]
        case ast.Constant(value):
            return [value]
    return [value for part in ast.iter_child_nodes(node) for value in _constants(part)]


def _checked(source: str, extra_functions: Collection[str]) -> ast.expr:
    tree = parse(source, {*_ARGUMENT_COUNTS, *extra_functions})
    for node in ast.walk(tree):
        match node:
            case ast.Call(ast.Name(name), arguments, keywords) if name not in extra_functions:
                wanted = _ARGUMENT_COUNTS[name]
                lists = any(isinstance(argument, ast.List | ast.Tuple) for argument in arguments)
                if keywords or lists or len(arguments) != wanted:
                    raise SpecificationError(
                        f"In {source!r}, {name}() takes {count_of(wanted, 'plain argument')}."
                    )
    return tree


def _is_number(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column)


class _Interpreter:
    """Walks a checked tree.

    `needed` marks the rows whose value will be used, so `where(x > 0, log(x), 0)` is no error.
    """

    def __init__(
        self, source: str, frame: pd.DataFrame, extra: Mapping[str, Callable[..., Any]]
    ) -> None:
        self.source = source
        self.frame = frame
        self.extra = extra

    def value(self, node: ast.expr, needed: Any) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name):
                return self.frame[find_column(self.frame, name)]
            case ast.List(items) | ast.Tuple(items):
                return [self.value(item, needed) for item in items]
            case ast.UnaryOp(ast.USub(), ast.Constant(int(number) | float(number))):
                return -number
            case ast.UnaryOp(ast.Not(), operand):
                return self.rows(1 - self.condition(operand, needed))
            case ast.UnaryOp(op, operand):
                return self.calculate(_ARITHMETIC[type(op)], [operand], needed)
            case ast.BinOp(left, op, right):
                return self.calculate(_ARITHMETIC[type(op)], [left, right], needed)
            case ast.BoolOp(op, operands):
                return self.combine(operands, float(isinstance(op, ast.Or)), needed)
            case ast.Compare(left, ops, others) if len(ops) > 1:
                pairs = zip([left, *others], ops, others, strict=False)
                return self.combine([ast.Compare(a, [op], [b]) for a, op, b in pairs], 0, needed)
            case ast.Compare(left, [op], [right]):
                return self.compare(self.value(left, needed), op, self.value(right, needed))
            case ast.Call(ast.Name(name), arguments, keywords) if name in self.extra:
                named = {str(k.arg): self.value(k.value, needed) for k in keywords}
                return self.extra[name](*(self.value(a, needed) for a in arguments), **named)
            case ast.Call(ast.Name(name), arguments):
                return self.call(name, arguments, needed)
        raise AssertionError(f"The checker let {type(node).__name__} through.")

    def call(self, name: str, arguments: list[ast.expr], needed: Any) -> Any:
        if name in _UFUNCS:
            return self.calculate(_UFUNCS[name], arguments, needed)
        if name == "where":
            return self.choose(arguments, needed)
        value = self.value(arguments[0], needed)
        if name == "missing":
            return self.rows(self.rows(value).isna().to_numpy(float))
        return self.hour(self.rows(value)) if name == "hour" else value

    def rows(self, value: Any) -> pd.Series:
        if isinstance(value, pd.Series):
            return value
        if not np.isscalar(value) and np.ndim(value) != 1:
            raise SpecificationError(
                f"In {self.source!r}, a term of several columns cannot be part of a calculation."
            )
        if isinstance(value, int):
            value = float(value)
        return pd.Series(value, index=self.frame.index)

    def numbers(self, value: Any) -> Any:
        if isinstance(value, int | float):
            return np.float64(value)
        column = self.rows(value)
        if not _is_number(column):
            refuse_numbers_as_text(column)
            kinds = {"integer", "floating", "mixed-integer-float", "boolean", "decimal", "empty"}
            if pd.api.types.infer_dtype(column.astype(object)) not in kinds:
                what = "text" if column.name is None else repr(column.name)
                raise DataError(
                    f"{self.source!r} needs numbers where it has {what} "
                    f"({listing(column.dropna().unique()[:4])}). Recode the values, or test them "
                    "with == or `in`."
                )
        return column.to_numpy(float, na_value=np.nan)

    def calculate(self, ufunc: np.ufunc, operands: list[ast.expr], needed: Any) -> Any:
        inputs = [self.numbers(self.value(operand, needed)) for operand in operands]
        with np.errstate(all="ignore"):
            result = ufunc(*inputs)
        undefined = np.isnan(result) & needed
        for given in inputs:
            undefined = undefined & ~np.isnan(given)
        if undefined.any():
            undefined = np.broadcast_to(undefined, len(self.frame))
            first = [
                f"{np.broadcast_to(x, undefined.shape)[undefined][:1].sum():g}" for x in inputs
            ]
            raise DataError(
                f"{self.source!r} is undefined on {count_of(undefined.sum())}, as in "
                f"{ufunc.__name__}({', '.join(first)}). Declare such values unknown, or filter "
                "those rows out."
            )
        return self.rows(result) if result.ndim else float(result)

    def condition(self, node: ast.expr, needed: Any) -> Any:
        truth = np.broadcast_to(self.numbers(self.value(node, needed)), len(self.frame))
        other = truth[(truth != 0) & (truth != 1) & ~np.isnan(truth)]
        if other.size:
            raise DataError(
                f"{self.source!r} needs a condition, but meets values such as {other[0]:g} on "
                f"{count_of(other.size)}. Compare them with something, as in x > 0."
            )
        return truth

    def combine(self, operands: list[ast.expr], decisive: float, needed: Any) -> pd.Series:
        """`or` (1 is decisive) or `and` (0 is): missing only if the missing value could matter."""
        result = np.full(len(self.frame), 1.0 - decisive)
        for operand in operands:
            undecided = result != decisive
            truth = self.condition(operand, needed & undecided)
            result = np.where(undecided & (truth != 1 - decisive), truth, result)
        return self.rows(result)

    def choose(self, arguments: list[ast.expr], needed: Any) -> pd.Series:
        truth = self.condition(arguments[0], needed)
        yes = self.rows(self.value(arguments[1], needed & (truth == 1)))
        no = self.rows(self.value(arguments[2], needed & (truth == 0)))
        if _is_number(yes) != _is_number(no):
            raise DataError(f"In {self.source!r}, where() mixes numbers and text. Use one kind.")
        kind = "float64" if _is_number(yes) else "str"
        return (
            yes.astype(kind).where(truth == 1, no.astype(kind)).mask(np.isnan(truth)).rename(None)
        )

    def compare(self, left: Any, op: ast.cmpop, right: Any) -> pd.Series:
        if isinstance(op, ast.In | ast.NotIn):
            return self.among(self.rows(left), right, isinstance(op, ast.In))
        if isinstance(op, ast.Eq | ast.NotEq) and (np.isscalar(left) or np.isscalar(right)):
            column, constant = (left, right) if np.isscalar(right) else (right, left)
            return self.among(self.rows(column), [constant], isinstance(op, ast.Eq))
        first, second = self.comparable(left, right, op), self.comparable(right, left, op)
        truth = _COMPARISONS[type(op)](first, second)
        return self.rows(np.where(pd.isna(first) | pd.isna(second), np.nan, truth)[()])

    def comparable(self, value: Any, other: Any, op: ast.cmpop) -> Any:
        """Ranks beside ordered levels, keys for text that is tested for equality, else numbers."""
        for side in (value, other):
            dtype = getattr(side, "dtype", None)
            if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
                ranks = {value_key(level): rank for rank, level in enumerate(dtype.categories)}
                codes, found = distinct(self.rows(value))
                if strays := [label for label in found if value_key(label) not in ranks]:
                    hint = did_you_mean(strays[0], dtype.categories)
                    raise DataError(f"In {self.source!r}, {strays[0]!r} is not a level.{hint}")
                return spread([ranks[value_key(label)] for label in found], codes, np.nan)
        if isinstance(op, ast.Eq | ast.NotEq) and not (_is_number(value) or _is_number(other)):
            codes, found = distinct(self.rows(value))
            return spread([value_key(label) for label in found], codes, None)
        return self.numbers(value)

    def among(self, column: pd.Series, values: list[Any], wanted: bool) -> pd.Series:
        if _is_number(column):
            for label in values:
                if isinstance(label, str) and not _names_a_number(label):
                    raise DataError(
                        f"{self.source!r} compares numbers with the text {label!r}. "
                        "Use the column's numeric code."
                    )
        return self.rows(np.where(column.isna(), np.nan, matches(column, values) == wanted))

    def hour(self, column: pd.Series) -> pd.Series:
        if pd.api.types.is_datetime64_any_dtype(column):
            return self.rows(column.dt.hour.to_numpy(float, na_value=np.nan))
        codes, found = distinct(column)
        clock = pd.Series(found, dtype="str").str.extract(_CLOCK)
        hours, half = clock[0].astype(float), clock[1].str.lower()
        unread = spread(hours.isna().tolist(), codes, False)
        if unread.any():
            raise DataError(
                f"{self.source!r} needs times such as 17:45, but meets values such as "
                f"{str(column[unread].iloc[0])!r} on {count_of(unread.sum())}. Declare them "
                "unknown; for times such as 1745 write x // 100."
            )
        hours = hours.where(half.isna(), hours % 12 + 12 * (half == "pm"))
        return self.rows(spread(hours.tolist(), codes, np.nan))


def _names_a_number(label: str) -> bool:
    key = value_key(label)
    return key in {"y", "n"} or key.lstrip("-").replace(".", "", 1).isdecimal()
