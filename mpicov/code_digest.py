"""A digest of all that goes into a compiled function, and of nothing else.

numba checks only the function's own file, and would keep stale copies of what it calls.
"""

import functools
import hashlib
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

# What belongs to these is known by its name. Their versions are for the caller to add.
_LIBRARIES = {"llvmlite", "numba", "numpy", "scipy", *sys.stdlib_module_names}


def digest(*values: Any) -> str:
    """Hash compiled functions with the functions, constants and types that they reach."""
    text = "\n".join(_describe(values, set()))
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def _describe(value: Any, seen: set[int]) -> Iterator[str]:
    if isinstance(value, tuple | list | dict):
        yield f"{type(value).__name__} of {len(value)} {getattr(value, '_fields', '')}"
        for item in value.items() if isinstance(value, dict) else value:
            yield from _describe(item, seen)
    elif isinstance(value, set | frozenset):
        yield from sorted(map(repr, value))
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, numba.types.Type):  # a named tuple's name leaves out its fields
        yield value.name
        inner = getattr(value, "instance_class", type(value)), getattr(value, "types", ())
        yield from _describe(inner, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif not hasattr(value, "__qualname__"):
        yield repr(value)
    else:
        module = getattr(value, "__module__", None) or "builtins"
        yield f"{module}.{value.__name__}"
        if _is_ours(module) and id(value) not in seen:
            seen.add(id(value))
            yield from _describe(_contents(value, module), seen)


def _contents(value: Any, module: str) -> tuple[Any, ...]:
    """Return what a function or a class of ours is made of."""
    if hasattr(value, "py_func"):
        return value.targetoptions, _body(value.py_func)
    if hasattr(value, "_fields"):
        return value._fields, value._field_defaults
    # The rest extends numba. Its module counts whole, since overloads act without being named.
    members = vars(value).values() if isinstance(value, type) else ()
    functions = (getattr(value, "__wrapped__", value), *members)
    return _source(module), [_body(each) for each in functions if isinstance(each, FunctionType)]


def _body(function: FunctionType) -> tuple[Any, ...]:
    codes = list(_nested(function.__code__))
    names = sorted({name for code in codes for name in code.co_names})
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    used += [cell.cell_contents for cell in function.__closure__ or ()]
    for value in used:  # grows, so that `package.module.name` is followed too
        if isinstance(value, ModuleType) and _is_ours(value.__name__):
            used += [vars(value)[name] for name in names if name in vars(value)]
    steps = [_steps(code, function.__doc__) for code in codes]
    return steps, used, function.__defaults__, function.__kwdefaults__


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _steps(code: CodeType, doc: str | None) -> tuple[Any, ...]:
    """Return the instructions, without line numbers or the docstring."""
    constants = [None if isinstance(c, CodeType) or c is doc else c for c in code.co_consts]
    return code.co_code, code.co_exceptiontable, code.co_names, code.co_varnames, constants


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] not in _LIBRARIES


@functools.cache
def _source(module: str) -> str:
    return hashlib.sha256(Path(str(sys.modules[module].__file__)).read_bytes()).hexdigest()
