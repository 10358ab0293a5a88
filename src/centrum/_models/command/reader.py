"""kind = "command"."""

from __future__ import annotations

import math
import os
import re
from pathlib import Path

from centrum._errors import InputError
from centrum._models.bundle import Bundle, digest
from centrum._models.command.model import PLACEHOLDER, CommandModel, find_program
from centrum._models.data_files import DataFiles
from centrum._models.outline import Built, Contents, Kind, Outline, without_effect
from centrum._models.python.sources import collect_sources
from centrum._models.table import Table
from centrum._text import MEGABYTE, nearest, read_text, shorten, suggestion

MAX_TEMPLATE_BYTES = 64 * MEGABYTE

_SCRIPT_SUFFIXES = (".py", ".sh", ".bash", ".pl", ".rb", ".jl", ".m", ".r", ".js", ".lua", ".tcl", ".awk", ".jar")
_SHELL_OPERATORS = ("|", "<", ">", ">>", "&&", "||", "2>&1")
_EXAMPLE = 'run = ["./sim", "{name}"]'


class _Placeholders(Contents):
    is_open = True

    def measures(self, name: str, spec: Table) -> bool:
        return False


def _survey(outline: Outline) -> Contents:
    template = _read_template(outline)
    texts = [*_read_run(outline.model), *(template[1:] if template else ())]
    names = (match[1].strip() for text in texts for match in PLACEHOLDER.finditer(text))
    return _Placeholders({name: math.nan for name in names if not (template and name == "template")})


def _read_run(table: Table) -> list[str]:
    table.require("run", _EXAMPLE)
    if isinstance(table.content["run"], str):
        raise table.error("run", f"is one string, but no shell splits it; write a list, as in {_EXAMPLE}")
    run = table.texts("run")
    if not run:
        raise table.error("run", f"is empty; name the program, as in {_EXAMPLE}")
    return run


def _build(outline: Outline) -> Built:
    table = outline.model
    run = _read_run(table)
    for key in outline.corner_keys:
        outline.require_in_every_corner(key)
    template = _read_template(outline)
    unused = _check_placeholders(outline, run, template)
    code, inputs = Bundle(outline.folder), Bundle(outline.folder)
    with table.about("run"):
        run[0] = _check_program(outline, run)
        programs = _gather_files(outline, run, code, inputs)
    outline.add_files(inputs)
    timeout = table.positive("timeout")
    measurements = None if outline.judges else outline.measurements
    data = _unlisted_files(outline, [*run, *(template[1:] if template else ())], code, inputs)
    model = CommandModel(run, outline.parameters, measurements, timeout, programs, code, inputs, template, data)
    return Built(model, {}, warnings=without_effect(unused, "The command", "Write {name} in run or in the template."))


def _unlisted_files(outline: Outline, texts: list[str], code: Bundle, inputs: Bundle) -> DataFiles:
    """No event tells what a program opens, so these are the files that its code, arguments and inputs name."""
    known = code.files | inputs.files
    key = digest([texts, code.fingerprint(), inputs.fingerprint()])
    settings = [value for corner in outline.corners.values() for value in corner.values() if isinstance(value, str)]
    contents = [content[:MEGABYTE].decode(errors="replace") for content in known.values()]
    return DataFiles(outline.folder, key, [*texts, *settings, *contents], known, with_computed_names=True)


def _read_template(outline: Outline) -> tuple[str, str] | None:
    if "template" not in outline.model:
        return None
    path = outline.path(outline.model.text("template"))
    with outline.model.about("template"):
        return _name_in(outline.folder, path) or path.name, read_text(path, MAX_TEMPLATE_BYTES)


def _check_placeholders(outline: Outline, run: list[str], template: tuple[str, str] | None) -> list[str]:
    """Returns the names that have none. Other braces are allowed, so only what is clearly meant as one is refused."""
    known = [*outline.parameters, *outline.corner_keys, *(["template"] if template else [])]
    texts = [*(("run", argument) for argument in run), *([("template", template[1])] if template else [])]
    found = [(key, text, match) for key, text in texts for match in PLACEHOLDER.finditer(text)]
    unused = set(known) - {match[1].strip() for _, _, match in found} - {"template"}
    for key, text, match in found:
        name = match[1].strip()
        if name in known or not name.isidentifier() or text[: match.start()].endswith("$"):
            continue
        line = text[: match.start()].rpartition("\n")[2] + "{}" + text[match.end() :].partition("\n")[0]
        if re.fullmatch(r"\s*([\w.-]+\s*[=: ]\s*)?\{\}\s*", line) or nearest(name, unused):
            raise outline.model.error(key, f"{{{name}}} is not a parameter; {suggestion(name, unused or known)}")
    return [name for name in known if name in unused]


def _check_program(outline: Outline, run: list[str]) -> str:
    program = run[0]
    if operators := [argument for argument in run if argument in _SHELL_OPERATORS]:
        raise InputError(f"{operators[0]} means nothing without a shell; put the command into a script and run that")
    path = outline.path(program)
    if "/" not in program and find_program(program):
        return program
    if not os.path.isfile(path):
        remedy = "give each argument as an entry of its own" if " " in program else "install it, or correct the path"
        raise InputError(f"cannot find the program {shorten(program)}; {remedy}")
    if not os.access(path, os.X_OK):
        raise InputError(f"{program} is not executable; run chmod +x on it, or put its interpreter first")
    return str(path) if program.startswith("~") else program if "/" in program else f"./{program}"


def _gather_files(outline: Outline, run: list[str], code: Bundle, inputs: Bundle) -> dict[int, str]:
    """Bundle the files that `run` names, make paths outside the folder absolute, and return where the code stands."""
    programs: dict[int, str] = {}
    for position, argument in enumerate(run):
        written = argument.partition("=")[2] if re.match(r"--?[\w-]+=", argument) else argument
        path = outline.folder / written
        if os.path.isabs(written) or not os.path.isfile(path) or (position == 0 and "/" not in argument):
            continue
        name = _name_in(outline.folder, path)
        is_code = position == 0 or (not programs and written == argument and path.suffix.lower() in _SCRIPT_SUFFIXES)
        if name is None:
            run[position] = argument.removesuffix(written) + os.path.abspath(path)
        elif is_code and "template" in outline.model and path == outline.path(outline.model.text("template")):
            inputs.add(path)
        elif is_code:
            programs[position] = name
            for source in collect_sources(path).files if path.suffix == ".py" else [path.name]:
                code.add(path.parent / source)
        else:
            inputs.add(path)
    return programs


def _name_in(folder: Path, path: Path) -> str | None:
    name = Path(os.path.relpath(path, folder))
    return None if name.parts[:1] == ("..",) else name.as_posix()


KIND = Kind(_build, ("run", "template", "files", "timeout"), survey=_survey)
