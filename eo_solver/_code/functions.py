"""Digests of one function's own code, which ignore comments, docstrings and layout.

The digest of its syntax tree is the same on every version of Python, but needs the source. That of
its bytecode can always be had, and holds for one version.
"""

import ast
import dis
import hashlib
import linecache
import re
import sys
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType, FunctionType
from typing import Any

PYTHON = "{}.{}".format(*sys.version_info)
_WITHOUT_EFFECT = {"NOP", "EXTENDED_ARG", "PUSH_NULL", "NOT_TAKEN"}
"""Instructions that come and go with the layout, or with what else is in the file."""
_NO_EQUATIONS = {"ctx", "kind", "type_comment", "annotation", "returns"}
"""Fields of a syntax tree."""
_Definition = ast.FunctionDef | ast.Lambda


def digest(content: str | bytes) -> str:
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    return hashlib.sha256(data).hexdigest()[:16]


def nested(code: CodeType) -> Iterator[CodeType]:
    """It, and the functions, classes and comprehensions that it defines."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


def _constant(value: Any) -> str:
    if isinstance(value, CodeType):
        return bytecode_digest(value)
    return ascii(sorted(map(ascii, value)) if isinstance(value, frozenset) else value)


@lru_cache(1024)
def bytecode_digest(code: CodeType) -> str:
    steps: list[tuple[str, Any]] = []
    numbers, jumps = {}, []
    for each in dis.get_instructions(code):
        numbers[each.offset] = len(steps)
        if each.opname in _WITHOUT_EFFECT:
            continue
        if each.opcode in dis.hasjrel:
            jumps.append(len(steps))
        value = each.argval
        if each.opcode in dis.hasconst:
            value = _constant(code.co_consts[each.arg or 0])
        if locals_used := re.findall("(?:LOAD|STORE)_FAST", each.opname):
            # Python fuses two of these if they are on one line.
            steps += zip(locals_used, value if len(locals_used) > 1 else [value], strict=True)
        else:
            steps.append((each.opname.replace("LOAD_METHOD", "LOAD_ATTR"), value))
    for k in jumps:
        steps[k] = (steps[k][0], numbers[steps[k][1]])
    return digest(ascii((code.co_varnames[: code.co_argcount + code.co_kwonlyargcount], steps)))


def _is_filler(node: Any) -> bool:
    """A docstring, or the empty text that some versions of Python put into an f-string."""
    if isinstance(node, ast.Expr):
        return isinstance(node.value, ast.Constant)
    return isinstance(node, ast.Constant) and node.value == ""


def _text(node: Any) -> str:
    """Empty fields are left out, since each version of Python adds some."""
    if not isinstance(node, ast.AST):
        return f"[{','.join(map(_text, node))}]" if isinstance(node, list) else ascii(node)
    fields = []
    for name, value in sorted(ast.iter_fields(node)):
        if isinstance(value, list) and (name == "body" or isinstance(node, ast.JoinedStr)):
            value = [each for each in value if not _is_filler(each)]
        if name not in _NO_EQUATIONS and value is not None and value != []:
            fields.append(f"{name}={_text(value)}")
    return f"{type(node).__name__}({','.join(fields)})"


def _tree_digest(node: _Definition) -> str:
    """Its defaults and decorators are recognised as values, and its name is of no account."""
    given = node.args
    arguments = [given.posonlyargs, given.args, given.vararg, given.kwonlyargs, given.kwarg]
    body = node.body if isinstance(node.body, list) else [ast.Return(node.body)]
    return digest(_text([arguments, [each for each in body if not _is_filler(each)]]))


@lru_cache(32)
def _definitions(source: str) -> list[tuple[CodeType, _Definition, int]]:
    """Each function of a file or a notebook's cell: its bytecode, its tree, and its first line."""
    tree, lines = ast.parse(source), source.count("\n") + 2
    found = {}
    for mark, node in enumerate((n for n in ast.walk(tree) if isinstance(n, _Definition)), lines):
        first = [*getattr(node, "decorator_list", ()), node][0]
        found[mark] = (node, first.lineno)
        # A line of its own tells the bytecode of one lambda from that of its neighbour.
        first.lineno = first.end_lineno = mark
        first.col_offset = first.end_col_offset = 0
    module = compile(tree, "", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT, dont_inherit=True)
    marked = (code for code in nested(module) if code.co_firstlineno in found)
    return [(code, *found[code.co_firstlineno]) for code in marked]


def source_digest(function: FunctionType) -> str:
    """Empty if there is no source, or if the file no longer has the code that is running."""
    code = function.__code__
    linecache.checkcache(code.co_filename)
    try:
        definitions = _definitions("".join(linecache.getlines(code.co_filename)))
    except (SyntaxError, ValueError):
        return ""
    alike = [
        (abs(line - code.co_firstlineno), _tree_digest(node))
        for other, node, line in definitions
        if other.co_name == code.co_name and bytecode_digest(other) == bytecode_digest(code)
    ]
    return min(alike)[1] if alike else ""
