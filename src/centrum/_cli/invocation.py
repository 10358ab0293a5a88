"""One invocation: from the arguments to the exit status, with no traceback on the way."""

from __future__ import annotations

import contextlib
import itertools
import os
import secrets
import shlex
import signal
import sys
import tempfile
import traceback
import warnings
from argparse import Namespace
from pathlib import Path

from centrum._cli.console import Answer, Console
from centrum._cli.names import problem_name, problem_path
from centrum._cli.supervisor import supervise
from centrum._errors import ModelError
from centrum._evaluate.signals import heeded_signals
from centrum._workflow.names import RECORD


def invoke(arguments: Namespace) -> int:
    console = Console(arguments.json, arguments.quiet)
    console.take_standard_output()
    warnings.showwarning = lambda message, *place, **more: console.warn(f"warning: {message}")
    if "seed" not in arguments:
        return _attempt(arguments, console)
    # Chosen here, so that a second attempt repeats the first.
    arguments.spare_seed = secrets.randbelow(10**9)
    needs_folder = arguments.command == "run" and arguments.out is None
    arguments.own_folder = needs_folder and os.path.exists(problem_path(arguments.files[0]))
    if arguments.own_folder:
        arguments.out = str(_new_folder(f"{problem_name(arguments.files[0])}-results"))
    try:
        return _survive_crashes(arguments, console)
    finally:
        if arguments.own_folder:
            with contextlib.suppress(OSError):
                os.rmdir(arguments.out)


def _survive_crashes(arguments: Namespace, console: Console) -> int:
    """A model is fastest in centrum's own process. If it ends that, the run resumes with the model set apart."""
    for isolated in (False, True):
        arguments.isolated = isolated
        ending = supervise(lambda: _attempt(arguments, console))
        if isinstance(ending, int):
            return ending
        if isinstance(ending, KeyboardInterrupt):
            return console.fail(ending, _how_to_resume(arguments))
        if not isolated:
            console.note(f"The process ended with {ending}. Trying again with the model in a process of its own.")
    error = ModelError(f"The process ended with {ending}. Check that the model's file can be imported.")
    return console.fail(error, _how_to_resume(arguments))


def _attempt(arguments: Namespace, console: Console) -> int:
    heard: list[int] = []

    def interrupt(number: int, frame: object) -> None:
        heard.append(number)
        if len(heard) == 1:
            raise KeyboardInterrupt

    try:
        for number in heeded_signals():
            signal.signal(number, interrupt)
        answer = execute(arguments, console)
        heard.append(0)
    except BaseException as error:
        # Compiled code can turn the interrupt into another exception.
        cause = KeyboardInterrupt() if heard else error
        heard.append(0)
        if sys.flags.dev_mode:
            traceback.print_exception(error)
        return console.fail(cause, _how_to_resume(arguments))
    return console.finish(answer)


def execute(arguments: Namespace, console: Console) -> Answer:
    if arguments.command == "example":
        from centrum._cli.example import copy_example, list_examples

        return list_examples() if arguments.name is None else copy_example(arguments.name, arguments.folder)
    if arguments.command == "check":
        from centrum._cli.check import check

        return check(arguments.files[0], not arguments.quiet)
    if arguments.command == "init":
        from centrum._cli.init import init

        return init(arguments.file, arguments.output)
    if arguments.command == "calls":
        from centrum._cli.calls import show_calls

        return show_calls(arguments.file, arguments.csv, arguments.earlier)
    from centrum._cli.commands import compute, report

    return report(arguments.folder) if arguments.command == "report" else compute(arguments, console)


def _new_folder(stem: str) -> Path:
    for number in itertools.count(1):
        folder = Path(stem if number == 1 else f"{stem}-{number}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        except OSError:
            break
        return folder
    return Path(tempfile.mkdtemp(prefix="centrum-"))


def _how_to_resume(arguments: Namespace) -> str:
    out = getattr(arguments, "out", None)
    if out is None or not os.path.exists(Path(out, RECORD).expanduser()):
        return ""
    if arguments.own_folder:
        return f"The run so far is saved: add --out {shlex.quote(out)} to resume it."
    return f"The run so far is saved in {out}; the same command resumes it."
