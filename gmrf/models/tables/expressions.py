"""The Python that a formula may hold.

A formula may come from a file, so it is arithmetic on columns and calls to a fixed list of functions, and no
more.
"""

import ast
import re
from typing import Any

import numpy as np

_ELEMENTWISE = [
    "abs",
    "arccos",
    "arcsin",
    "arcsinh",
    "arctan",
    "arctan2",
    "cbrt",
    "ceil",
    "clip",
    "cos",
    "cosh",
    "deg2rad",
    "exp",
    "exp2",
    "expm1",
    "floor",
    "hypot",
    "log",
    "log10",
    "log1p",
    "log2",
    "maximum",
    "minimum",
    "power",
    "radians",
    "round",
    "sign",
    "sin",
    "sinh",
    "sqrt",
    "square",
    "tan",
    "tanh",
    "where",
]
_FORMULAIC = [
    "C",
    "I",
    "Q",
    "bs",
    "cc",
    "center",
    "cr",
    "cs",
    "exp10",
    "poly",
    "scale",
    "standardize",
    "Diff",
    "Helmert",
    "Poly",
    "Sum",
    "Treatment",
]
_CONTRASTS = ["SAS", "diff", "helmert", "poly", "sum", "treatment"]
CONTEXT: dict[str, Any] = {name: getattr(np, name) for name in [*_ELEMENTWISE, "pi"]}
_ATTRIBUTES = {"np": CONTEXT, "contr": _CONTRASTS}
_PLAIN = (ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple, ast.keyword)
_SIGNS = (ast.operator, ast.unaryop, ast.cmpop, ast.expr_context)
_QUOTED = "_quoted_"
_MOST_COLUMNS = 1000


def columns_in(expression: str) -> list[str]:
    """The names that an expression reads. Raises ValueError if it could do anything else."""
    quoted: list[str] = re.findall(r"`([^`]*)`", expression)
    numbers = iter(range(len(quoted)))
    try:
        tree = ast.parse(
            re.sub(r"`[^`]*`", lambda _: f" {_QUOTED}{next(numbers)} ", expression).strip(), mode="eval"
        )
    except (SyntaxError, RecursionError):
        raise ValueError(
            f"{expression} in the formula cannot be read; put `backticks` round an odd name"
        ) from None
    names: list[str] = []
    if _QUOTED in expression or re.search(r"""['"\\]""", "".join(quoted)) or not _is_safe(tree, names):
        raise ValueError(
            f"{expression} is not allowed in a formula, which may use arithmetic and functions such as log, "
            "sqrt, C, scale, poly and bs; work the column out beforehand"
        )
    return [quoted[int(name[len(_QUOTED) :])] if name.startswith(_QUOTED) else name for name in names]


def _is_listed(node: ast.AST) -> bool:
    if isinstance(node, ast.Attribute):
        return isinstance(node.value, ast.Name) and node.attr in _ATTRIBUTES.get(node.value.id, ())
    return isinstance(node, ast.Name) and node.id in (*_ELEMENTWISE, *_FORMULAIC)


def _is_modest(node: ast.BinOp) -> bool:
    """Whether it cannot be used to fill the memory, as 9**9**9 and "a" * 10**12 would."""
    if any(
        isinstance(part, ast.List | ast.Tuple) for side in (node.left, node.right) for part in ast.walk(side)
    ):
        return False
    if any(isinstance(getattr(side, "value", 0), str) for side in (node.left, node.right)):
        return False
    powers = [part for part in ast.walk(node) if isinstance(getattr(part, "op", None), ast.Pow | ast.LShift)]
    constant = not any(isinstance(part, ast.Name) for part in ast.walk(node))
    constants = [part.value for part in ast.walk(node) if isinstance(part, ast.Constant)]
    sizes = [abs(value) for value in constants if isinstance(value, int | float)]
    return not (constant and powers) or (len(powers) == 1 and max(sizes, default=0) <= _MOST_COLUMNS)


def _is_safe(node: ast.AST, names: list[str]) -> bool:
    """Whether the node is allowed. The names that it reads are added to ``names``."""
    match node:
        case ast.Call(ast.Name("Q"), [ast.Constant(str(name))], []):
            names.append(name)
            return _is_safe(node.args[0], names)
        case ast.Call(ast.Name("C"), [column, *contrasts], keywords):
            rest = [part for part in (*contrasts, *keywords) if not _is_listed(part)]
            return all(_is_safe(part, names) for part in (column, *rest))
        case ast.Call(function, arguments, keywords):
            return _is_listed(function) and all(_is_safe(part, names) for part in (*arguments, *keywords))
        case ast.Attribute():
            return _is_listed(node)
        case ast.Name(name):
            names.append(name)
            return not name.startswith("__")
        case ast.Constant(value):
            return not (isinstance(value, str | bytes) and re.search(rf"""['"\\]|{_QUOTED}""", str(value)))
        case ast.keyword(name) if name is None or name.startswith("_"):
            return False
        case ast.BinOp() if not _is_modest(node):
            return False
    return isinstance(node, _PLAIN + _SIGNS) and all(
        _is_safe(part, names) for part in ast.iter_child_nodes(node)
    )
