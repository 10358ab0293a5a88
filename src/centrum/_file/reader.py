"""From the text of a problem file to a Problem."""

from __future__ import annotations

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from centrum._errors import InputError
from centrum._file.constraints import read_constraints
from centrum._file.corners import read_corners
from centrum._file.parameters import read_parameters, start_of
from centrum._models.corners import Corners, corner_label
from centrum._models.outline import Kind, Outline
from centrum._models.registry import KINDS, find_kind
from centrum._models.table import Table
from centrum._problem.problem import Problem
from centrum._text import MEGABYTE, read_text, shorten

MAX_FILE_BYTES = MEGABYTE

_Window = tuple[float | None, float | None]
_SYNTAX_HINTS = (
    (r"^\s*```", "remove the code fence"),
    (r"[“”‘’„]", 'use straight quotes (")'),
    (r"[\xa0\u2009\u202f\u200b]", "replace the non-breaking or invisible space with a plain one"),
    (r'"[^"]*\\', "write paths with / or in single quotes"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*[-+]?\d+,\d", "use a decimal point, not a comma"),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "put a digit on both sides of the decimal point"),
    (
        r"=\s*[-+±]?[\d.]+\s*(?![eE][-+]?\d)[^\W\d_]|\d\s*%\s*([,}]|$)",
        'put a number with a suffix in quotes, as in "4.7k"',
    ),
    (r"=\s*(?!true|false|inf|nan)[^\W\d]", "put text in quotes"),
    (r"\{[^}]*$", "keep { ... } on one line, and close it"),
    (r",\s*\}", "remove the comma before }"),
    (r"^[^=]*[^\x00-\x7f][^=]*=", "put a name with such characters in quotes"),
)


def load_problem(path: str | os.PathLike[str]) -> Problem:
    """The problem in a file, or in the `problem.toml` of a folder. Each error is one line that names the file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Problem.load takes the path of a problem file, not {shorten(path)}.")
    file = Path(os.path.expanduser(path))
    if os.path.isdir(file):
        file /= "problem.toml"
    text = read_text(file, MAX_FILE_BYTES)
    try:
        return _build(Table(_parse(text)), file.absolute().parent.resolve())
    except InputError as error:
        line = "".join(letter if letter.isprintable() else " " for letter in f"{file}: {error}")
        raise InputError(line) from error.__cause__


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        position = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(position[1]) - 1] if position else text.rstrip().rpartition("\n")[2]
        hints = (hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line[:500]))
        repeated = re.search("overwrite|twice|Duplicate", str(error))
        remedy = "give each name only once" if repeated else next(hints, "write [table] headers and key = value lines")
        raise InputError(f"not valid TOML: {error} in {shorten(line.strip())}; {remedy}") from None
    except (RecursionError, ValueError):
        raise InputError("not valid TOML: a value is too long or nested too deeply; simplify it") from None


def _build(root: Table, folder: Path) -> Problem:
    root.allow(("model", "parameters", "specs", "constraints", "corners"))
    kind = _read_kind(root)
    parameters = read_parameters(root.table("parameters"))
    names = [parameter.name for parameter in parameters]
    specs = _read_specs(root.table("specs"), kind.spec_keys, allow_unnamed=kind is find_kind("python"))
    constraints = read_constraints(root.table("constraints"), names)
    corners = read_corners(root.table("corners"), names)
    measured = list(specs) if isinstance(specs, dict) else []
    model, own_values, vectorized, doubts = kind.build(
        Outline(root, folder, root.table("model"), names, measured, corners)
    )[:4]
    if corners:
        if isinstance(specs, tuple):
            raise root.error("specs", "corners need named specs; write value = { min = ..., max = ... }")
        model = Corners(model, corners, measured)
        specs = specs and {corner_label(name, corner): specs[name] for corner in corners for name in specs}
    problem = Problem(
        model,
        start_of(parameters, own_values, root.table("parameters")),
        specs=specs,
        bounds=[(parameter.low, parameter.high) for parameter in parameters],
        constraints=constraints or None,
        names=names,
        log=[parameter.log for parameter in parameters],
        tolerances=[parameter.tolerance for parameter in parameters],
        vectorized=vectorized,
    )
    problem._warnings = doubts
    return problem


def _read_kind(root: Table) -> Kind:
    root.require("model", 'a [model] table with kind = "python", "command", "spice" or "sbml"')
    model_table = root.table("model")
    model_table.allow(dict.fromkeys(key for name in KINDS for key in ("kind", *find_kind(name).keys)))
    model_table.require("kind", 'kind = "python", "command", "spice" or "sbml"')
    kind_name = model_table.choice("kind", KINDS)
    kind = find_kind(kind_name)
    for key in model_table:
        if key not in ("kind", *kind.keys):
            raise model_table.error(key, f"does not apply to kind = {kind_name!r}, which takes {', '.join(kind.keys)}")
    return kind


def _read_specs(table: Table, extra_keys: tuple[str, ...], allow_unnamed: bool) -> dict[str, _Window] | _Window | None:
    if not table:
        return None
    if allow_unnamed and all(key in ("min", "max") and not isinstance(table.content[key], dict) for key in table):
        return table.limits()
    windows = {}
    for name in table:
        if not isinstance(table.content[name], dict):
            raise table.error(name, f"is {shorten(table.content[name])}; write name = {{ min = ..., max = ... }}")
        spec = table.table(name)
        spec.allow(("min", "max", *extra_keys))
        if "min" not in spec and "max" not in spec:
            raise table.error(name, "sets no limit; add min, max or both")
        windows[name] = spec.limits()
    return windows
