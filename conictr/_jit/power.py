"""One meaning for ``**`` in both forms of a kernel.

Python calls C's `pow` for any exponent. Numba multiplies if the exponent is an integer, and LLVM
turns x**0.5 into a square root and 4.0**x into exp2(2x). These differ in the last place. So where a
function has the operator, it is replaced by a call to `power`, which leaves neither side a choice.
"""

import ast
import copy
import dis
import linecache
import math
from collections.abc import Callable
from types import CodeType
from typing import Any

import numpy as np

NAME = "_jit_power"  # of `power`, among the globals of a rewritten function

_INSTRUCTIONS = {
    (instruction.opcode, instruction.arg)
    for instruction in dis.get_instructions(compile("a ** b; a **= b", "", "exec"))
    if instruction.argrepr.startswith("**")
}


def power(base: Any, exponent: Any) -> Any:
    """Return base**exponent: by squaring if the exponent is an integer, else by C's `pow`."""
    if not isinstance(exponent, int | np.integer):
        return _pow(base, exponent)
    if isinstance(base, int | np.integer):
        return int(base) ** int(exponent) if exponent >= 0 else int(_pow(base, exponent))
    result, square, rest = 1.0, float(base), abs(int(exponent))
    while rest:
        if rest & 1:
            result *= square
        square *= square
        rest >>= 1
    if exponent >= 0:
        return result
    return 1.0 / result if result else math.copysign(math.inf, result)


def _pow(base: Any, exponent: Any) -> float:
    try:
        return math.pow(base, exponent)
    except (ValueError, OverflowError):
        with np.errstate(all="ignore"):
            return float(np.float64(base) ** np.float64(exponent))


def occurs_in(code: CodeType) -> bool:
    """Say whether the operator is in a function's code."""
    instructions = code.co_code
    return not _INSTRUCTIONS.isdisjoint(zip(instructions[::2], instructions[1::2], strict=True))


def rewrite(function: Callable[..., Any]) -> None:
    """Replace the operator in a function, which keeps its file and its line numbers.

    A lambda, a closure and a function without source stay as they are, and have no Python form.
    """
    code = function.__code__
    if not occurs_in(code) or code.co_freevars or code.co_name == "<lambda>":
        return
    linecache.checkcache(code.co_filename)
    source = _definition(code, linecache.getlines(code.co_filename, function.__globals__))
    tree = _Rewriter().visit(ast.parse(source))
    module = compile(ast.fix_missing_locations(tree), code.co_filename, "exec")
    for new in module.co_consts:
        if isinstance(new, CodeType) and new.co_name == code.co_name:
            function.__globals__[NAME] = power
            function.__code__ = new.replace(co_qualname=code.co_qualname)


def _definition(code: CodeType, lines: list[str]) -> str:
    """Return a file's text with all but one function blanked. `inspect` takes far longer."""
    first = code.co_firstlineno - 1
    end = max(line or 0 for _, _, line in code.co_lines())
    if end > len(lines):
        return ""
    margin = lines[first][: -len(lines[first].lstrip())]
    while end < len(lines) and (lines[end].startswith(margin + " ") or lines[end].isspace()):
        end += 1  # what follows the last instruction, such as a closing bracket
    above = "\n" * (first - 1) + "if True:\n" if margin else "\n" * first
    return above + "".join(lines[first:end])


class _Rewriter(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        return _call(node, node.left, node.right) if isinstance(node.op, ast.Pow) else node

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        self.generic_visit(node)
        if not isinstance(node.op, ast.Pow):
            return node
        base = copy.copy(node.target)
        base.ctx = ast.Load()
        return ast.copy_location(ast.Assign([node.target], _call(node, base, node.value)), node)


def _call(place: ast.AST, base: ast.expr, exponent: ast.expr) -> ast.Call:
    return ast.copy_location(ast.Call(ast.Name(NAME, ast.Load()), [base, exponent], []), place)
