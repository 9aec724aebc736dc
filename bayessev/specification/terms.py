"""Formula text to terms. Parsing runs nothing: factors stay text until the design reads them."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode

from bayessev.data.expressions import columns_in
from bayessev.errors import SpecificationError

FORMULA_FUNCTIONS = ("C", "bs", "cr", "poly", "center", "scale")
MAX_FORMULA_LENGTH = 20_000
MAX_TERMS = 5_000

_QUOTED = re.compile(r"`[^`]*`|'[^']*'|\"[^\"]*\"")
_CALL = re.compile(r"[\w.]+\([^()]*\)")
_ONE_LEVEL = re.compile(r"(?P<term>[^\[\]]+)\[(?P<level>.+)\]")


@dataclass(frozen=True)
class Factor:
    """A column, or an expression of columns."""

    text: str
    is_column: bool

    @property
    def source(self) -> str:
        """The factor as it is written in a formula."""
        plain = not self.is_column or self.text.isidentifier()
        return self.text if plain else f"`{self.text}`"

    @property
    def columns(self) -> list[str]:
        return [self.text] if self.is_column else columns_in(self.text, FORMULA_FUNCTIONS)


type Term = tuple[Factor, ...]


@dataclass(frozen=True)
class Terms:
    """The right-hand side of a formula."""

    terms: tuple[Term, ...] = ()
    intercept: bool = True

    def __add__(self, other: "Terms") -> "Terms":
        new = tuple(term for term in other.terms if term not in self)
        return Terms(self.terms + new, self.intercept and other.intercept)

    def __contains__(self, term: Term) -> bool:
        return any(set(term) == set(own) for own in self.terms) if term else self.intercept

    @property
    def columns(self) -> list[str]:
        names = (name for term in self.terms for factor in term for name in factor.columns)
        return list(dict.fromkeys(names))


def term_source(term: Term) -> str:
    """A term as it is written in a formula."""
    return ":".join(factor.source for factor in term) or "1"


def split_formula(formula: object) -> tuple[str, str]:
    """The outcome column and the right-hand side."""
    match = isinstance(formula, str) and re.fullmatch(
        r"\s*(?:`([^`]+)`|([^~`()]*[^~`()\s]))\s*~(.*)", formula, re.DOTALL
    )
    if not match:
        raise SpecificationError(
            f"The formula {formula!r} needs one outcome column, a '~' and terms, "
            "as in 'severity ~ belted + age'."
        )
    return match[1] or match[2], match[3].strip()


def split_level(text: str) -> tuple[str, str | None]:
    """'light[dark]' as ('light', 'dark'); any other term comes back with None."""
    match = _ONE_LEVEL.fullmatch(text.strip())
    whole_term = not match or "(" in match["term"] or match["term"].count("`") % 2
    return (text, None) if whole_term or not match else (match["term"], match["level"])


@lru_cache(maxsize=512)
def parse_terms(text: str | None) -> Terms:
    """The terms of a right-hand side, after checking that it calls only listed functions."""
    if text is None:
        return Terms()
    _refuse_explosive(text)
    try:
        parsed = Formula(text, _ordering="none")
    except (FormulaicError, SyntaxError, ValueError, RecursionError, MemoryError) as error:
        cause = str(error).splitlines()[0] if str(error) else "it is nested too deeply"
        raise SpecificationError(
            f"The terms {text[:200]!r} cannot be read: {cause} Join terms with '+', and put "
            "`backticks` round a name with spaces or brackets."
            + " For group effects use random=[Random('1', by='group')]."
            * ("|" in text)
        ) from None
    if not isinstance(parsed, SimpleFormula):
        raise SpecificationError(
            f"The terms {text!r} hold a '~' or '|'. Give terms alone; for group effects use "
            "random=[Random('1', by='group')]."
        )
    terms, intercept = [], False
    for term in parsed:
        if str(term) == "1":
            intercept = True
        elif any(factor.eval_method.name == "LITERAL" for factor in term.factors):
            raise SpecificationError(f"The term '{term}' holds a bare value. Wrap it in I(...).")
        else:
            terms.append(
                tuple(Factor(f.expr, f.eval_method.name == "LOOKUP") for f in term.factors)
            )
    result = Terms(tuple(terms), intercept)
    _ = result.columns  # reading the columns checks every expression
    return result


@lru_cache(maxsize=512)
def idle_powers(text: str | None) -> tuple[str, ...]:
    """A warning for each x^2 or x*x. A formula crosses terms, and x crossed with itself is x."""
    doubts, waiting = [], [DefaultFormulaParser().get_ast(text or "1")]
    while waiting:
        if not isinstance(node := waiting.pop(), ASTNode):
            continue
        waiting += node.args
        factors = _crossed(node)
        if node.operator.symbol in ("^", "**") and not isinstance(node.args[0], ASTNode):
            factors = [str(node.args[0])] * 2
        doubts += [
            f"In {text!r}, {factor!r} crossed with itself is only {factor!r}, so the model has no "
            f"power of it. For a square, write I({factor}^2)."
            for factor, times in Counter(factors).items()
            if times > 1
        ]
    return tuple(dict.fromkeys(doubts))


def _crossed(node: object) -> list[str]:
    """The single factors of a product such as a*b:c."""
    if not isinstance(node, ASTNode):
        return [str(node)]
    is_product = node.operator.symbol in ("*", ":")
    return [factor for side in node.args for factor in _crossed(side)] if is_product else []


def _refuse_explosive(text: str) -> None:
    """Bound the expansion before the parser does it: a*b*c*... doubles with each factor."""
    if len(text) > MAX_FORMULA_LENGTH:
        raise SpecificationError(f"A formula may have {MAX_FORMULA_LENGTH:,} characters at most.")
    bare = _QUOTED.sub("x", text)
    while (shorter := _CALL.sub("x", bare)) != bare:
        bare = shorter
    # Each open bracket holds (terms before the last '+', terms of the product being read).
    stack = [(0.0, 1.0)]
    last = 1.0
    for token in re.findall(r"(?:\*\*|\^)[\s(]*\d+|[()+]|\*|[^\s()+*:/^-]+", bare):
        total, product = stack[-1]
        if token == "(":
            stack.append((0.0, 1.0))
            continue
        if token == "+":
            stack[-1] = (total + product, 1.0)
        elif token == "*":
            stack[-1] = (total, product * (last + 1) / last + 1)
        elif token[0] in "*^":
            power = min(float(re.sub(r"\D", "", token)), 50)
            stack[-1] = (total, product * max(last, 2) ** (power - 1))
        elif token == ")" and len(stack) > 1:
            last = sum(stack.pop())
            stack[-1] = (stack[-1][0], stack[-1][1] * last)
        else:
            last = 1.0
        if sum(stack[-1]) > MAX_TERMS:
            raise SpecificationError(
                f"The terms {text[:80]!r} expand to more than {MAX_TERMS:,} terms. "
                "List the interactions that you need."
            )
