"""Work out a uniform value, which initial conditions often give by a $name or an #eval expression."""

import ast
import math
import operator
import os
import re
from collections.abc import Callable
from contextlib import closing
from typing import Any

import numpy as np

from .files import COMMENT, FoamFile, entry, existing
from .lists import numbers

_DEEPEST_MACRO = 8  # a $name may stand for another one
_LONGEST_VALUE = 1 << 12  # in bytes; names that stand for each other could grow without end
_INCLUDED_BYTES = 1 << 20
_MACRO = re.compile(rb"\$\{[:/]?(\w+)\}|\$[:/]?(\w+)")
# An expression that holds no other expression and no $name.
_EXPRESSION = re.compile(rb'#eval\s*(?:"([^"$#]*)"|\{([^{}$#]*)\}|#\{([^{}$#]*)#\})|\$\{\{([^{}$#]*)\}\}')
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh")},
    **{name: getattr(math, name) for name in ("tanh", "exp", "log", "log10", "sqrt", "cbrt", "pow", "hypot")},
    **dict.fromkeys(("vector", "symmTensor", "tensor"), lambda *entries: np.array(entries, float)),
    "pi": lambda: math.pi,
    "degToRad": lambda angle=1.0: math.radians(angle),
    "radToDeg": lambda angle=1.0: math.degrees(angle),
    "sqr": lambda value: math.pow(value, 2),
    "mag": np.linalg.norm,
    "min": np.minimum,
    "max": np.maximum,
}


def uniform_value(path: str, before: bytes, value: bytes) -> np.ndarray:
    """Parse a value, given the text that comes before it in its file. Raises ValueError if that is not possible."""

    def included(found: re.Match[bytes]) -> bytes:
        if not (other := existing(os.path.join(os.path.dirname(path), os.fsdecode(found[1])))):
            return b""
        with closing(FoamFile(other)) as file:
            return COMMENT.sub(b" ", file.section(0).read(0, _INCLUDED_BYTES))

    known = re.sub(rb'#s?include\w*\s+"([^"]+)"', included, COMMENT.sub(b" ", before))
    for _ in range(_DEEPEST_MACRO):
        value = _MACRO.sub(lambda name: entry(known, (name[1] or name[2]).decode()).encode() or name[0], value)
        if len(value) > _LONGEST_VALUE:
            raise ValueError("the value is too long")
        value = _EXPRESSION.sub(_evaluated, value)
    return numbers(value.replace(b"uniform", b""))


def _evaluated(found: re.Match[bytes]) -> bytes:
    try:
        value = _evaluate(ast.parse(b" ".join(found[found.lastindex or 0].split()), mode="eval").body)
    except (SyntaxError, TypeError, ArithmeticError, RecursionError) as error:
        raise ValueError(str(error)) from error
    return " ".join(map(repr, np.ravel(value).astype(float).tolist())).encode()


def _evaluate(node: ast.expr) -> Any:
    """Evaluate the arithmetic that OpenFOAM and Python write alike. Nothing is run as Python code."""
    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_evaluate(operand))
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            first, second = _evaluate(left), _evaluate(right)
            if isinstance(op, ast.Add | ast.Sub) or not (np.ndim(first) and np.ndim(second)):
                return _OPERATORS[type(op)](first, second)
        case ast.Call(ast.Name(name), arguments, []) if name in _FUNCTIONS:
            return _FUNCTIONS[name](*map(_evaluate, arguments))
    raise ValueError("the expression is not plain arithmetic")
