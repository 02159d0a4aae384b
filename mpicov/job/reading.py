"""From a job file, or the same keys in Python, to a validated job or one clear error."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from mpicov.errors import InputError
from mpicov.formats.text.decoding import read_text
from mpicov.job.schema import Job
from mpicov.job.values import BadKeyError

_PROBLEMS = {
    "missing": "this key is required",
    "model_type": "expected a table of keys",
    "dict_type": "expected a table of keys",
    "tuple_type": "expected a list in square brackets",
    "float_type": "expected a number",
    "int_type": "expected a whole number",
    "bool_type": "expected true or false",
    "string_type": "expected text in quotes",
    "finite_number": "expected a finite number",
    "literal_error": "expected {expected}",
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be below {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "too_short": "needs at least {min_length} entries",
    "too_long": "takes at most {max_length} entries",
}

# What editors and word processors put in place of the characters that TOML needs.
_HINTS = {
    "^```": "remove the lines of ``` that were copied with it",
    "[“”„‘’]": "use straight quotes",
    "[\u00a0\u202f]": "it holds a non-breaking space",
    "[−–]": "use a plain minus sign",
    r'"[^"]*\\': "write paths with / or in 'single quotes'",
    r"=\s*-?\d+,\d+\s*(#|$)": "use a decimal point, and no commas within numbers",
    r"=\s*(True|False)\b": "write true and false in lower case",
    r"=\s*(?!true|false)[A-Za-z/~.]": "put text in quotes, and a digit before a decimal point",
}


def read_job(path: Path, **overrides: Any) -> Job:
    """Read a job file. Each override that is not None replaces a key at the top of the file.

    File names are relative to the job file, but an overriding output to the working folder.
    """
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path}: the file is empty; `mpicov init` writes a job to start from")
    try:
        keys = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_hint(text, str(error))}") from None
    keys |= {key: value for key, value in overrides.items() if value is not None}
    if isinstance(overrides.get("output"), str | Path):
        keys["output"] = Path(keys["output"]).expanduser().absolute()
    try:
        job = make_job(keys, file=path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if job.output is None:
        raise InputError(f"{path}: output: {_PROBLEMS['missing']}")
    return job


def make_job(keys: Mapping[str, Any], *, file: Path | None = None) -> Job:
    """Validate a job's keys. File names are relative to the `file` that held them, if any."""
    context = {"file": file, "folder": file.parent if file else Path()}
    try:
        job = Job.model_validate(dict(keys), context=context)
    except ValidationError as error:
        raise InputError(_describe(error.errors()[0])) from None
    for name, tracer in job.tracers.items():
        # Counts may record the number of galaxies. Whether they do shows when they are read.
        if not (tracer.data or tracer.n_galaxies or tracer.n_effective or job.has_counts):
            raise InputError(f"tracers.{name}: give either n_galaxies or data")
    return job


def _describe(error: ErrorDetails) -> str:
    location, context = list(error["loc"]), error.get("ctx", {})
    if location[:1] == ["tracers"] and location[3:] == ["files"]:
        location.pop()  # most catalogues are written in the short form, without this key
    if cause := context.get("error"):
        location += [cause.key] if isinstance(cause, BadKeyError) else []
        problem = str(cause)
    elif location == ["correlations"]:
        problem = "write each entry under [[correlations]], with double brackets"
    elif location == ["tracers"] and error["type"] == "too_short":
        problem = "add a section such as [tracers.galaxies]"
    else:
        problem = _PROBLEMS.get(error["type"], error["msg"]).format(**context)
        if isinstance(error["input"], str | int | float):
            problem += f", not {error['input']!r}"
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)
    return f"{key[1:]}: {problem}" if key else problem


def _hint(text: str, message: str) -> str:
    number = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    return next((f"; {hint}" for sign, hint in _HINTS.items() if re.search(sign, line)), "")
