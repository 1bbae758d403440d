"""Arithmetic on columns. A formula is parsed into a tree that we walk; it is never run as code."""

import ast
import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

PLACEHOLDER = re.compile(r"\{([^{}]+)\}")
LONGEST_FORMULA = 300
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
FUNCTIONS: dict[str, Any] = {
    "sqrt": np.sqrt,
    "hypot": np.hypot,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "tan": np.tan,
    "acos": np.arccos,
}

Formula = Callable[[Mapping[str, Any]], Any]


def parse_formula(text: str) -> Formula:
    """Return a function of the columns that stand in braces, or raise a ValueError."""
    if len(text) > LONGEST_FORMULA:
        raise ValueError(f"is longer than {LONGEST_FORMULA} characters")
    columns = {f"column_{i}": name for i, name in enumerate(PLACEHOLDER.findall(text))}
    names = iter(columns)
    plain = PLACEHOLDER.sub(lambda _: f" {next(names)} ", text).replace("^", "**").strip()
    try:
        with warnings.catch_warnings(action="ignore"):
            return _compiled(ast.parse(plain.replace("#", "?"), mode="eval").body, columns)
    except (SyntaxError, ValueError, OverflowError, RecursionError):
        allowed = f"numbers, {{columns}}, + - * / ^, pi and {', '.join(FUNCTIONS)}"
        raise ValueError(f"is not a formula of {allowed}") from None


def _compiled(node: ast.expr, columns: Mapping[str, str]) -> Formula:
    match node:
        case ast.Constant(value=int(value) | float(value)):
            number = float(value)
            return lambda _: number
        case ast.Name(id="pi"):
            return lambda _: np.pi
        case ast.Name(id=name) if name in columns:
            return lambda values: values[columns[name]]
        case ast.BinOp(left, operator, right):
            function, operands = _OPERATORS.get(type(operator)), [left, right]
        case ast.UnaryOp(operator, operand):
            function, operands = _OPERATORS.get(type(operator)), [operand]
        case ast.Call(ast.Name(id=name), operands, []):
            function = FUNCTIONS.get(name)
        case _:
            raise SyntaxError
    if function is None or function.nin != len(operands):
        raise SyntaxError
    parts = [_compiled(operand, columns) for operand in operands]
    return lambda values: function(*(part(values) for part in parts))
