"""kind = "python"."""

from __future__ import annotations

import os
from pathlib import Path

from centrum._models.isolated import Isolated
from centrum._models.outline import Built, Kind, Outline
from centrum._models.python.model import PythonModel
from centrum._models.python.sources import collect_sources


def _build(outline: Outline) -> Built:
    table = outline.model
    path = outline.required_path("file", "model.py")
    table.require("function", 'function = "name", the function in that file to call')
    function, arguments, vectorized = table.text("function"), table.table("arguments"), table.flag("vectorized")
    with table.about("file"):
        bundle = collect_sources(Path(os.path.abspath(path)))
    outline.add_files(bundle)
    sole_spec = outline.measurements[0] if len(outline.measurements) == 1 else ""
    model = PythonModel(bundle, path.name, function, arguments.content, sole_spec)
    with table.about("file"):
        model.load()
    with table.about("function"):
        for settings in outline.corners.values() or [{}]:
            model.check_call(settings)
    if timeout := table.positive("timeout"):
        return Built(Isolated(model, timeout, vectorized=vectorized), {})
    return Built(model, {}, vectorized)


KIND = Kind(_build, ("file", "function", "vectorized", "arguments", "files", "timeout"))
