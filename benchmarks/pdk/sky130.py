"""The SKY130 models, and plain ngspice on them. No file of the PDK is kept in this project."""

from __future__ import annotations

import importlib.util
import os
import re
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

import centrum

NEEDS = """
The models come from `pip install --no-deps sky130`, or from the `combined_models` folder that `SKY130_MODELS` names.
"""
HERE = Path(__file__).parent
_DEVICES = ("sky130_fd_pr__nfet_01v8", "sky130_fd_pr__pfet_01v8")


def models() -> Path:
    if folder := os.environ.get("SKY130_MODELS"):
        return Path(folder).resolve()
    if not (package := importlib.util.find_spec("sky130")) or not package.origin:
        raise SystemExit(" ".join(NEEDS.split()))
    return Path(package.origin).parent / "src" / "sky130_fd_pr" / "combined_models"


def netlist(name: str, section: str, values: Mapping[str, float] | None = None) -> str:
    text = re.sub(r"\.lib \S+ \S+", f'.lib "{models() / "sky130.lib.spice"}" {section}', (HERE / name).read_text())
    for key, value in (values or {}).items():
        text = text.replace(".control", f".temp {value}\n.control") if key == "temperature" else text
        text = re.sub(rf"\b{key}=\S+", f"{key}={value!r}", text)
    return text


def write_problem(folder: Path, name: str, section: str, tables: str) -> Path:
    (folder / name).write_text(netlist(name, section))
    (folder / "problem.toml").write_text(f'[model]\nkind = "spice"\nfile = "{name}"\ntimeout = 60\n{tables}')
    return folder / "problem.toml"


def design_of(result: centrum.Result) -> dict[str, float]:
    return dict(zip(result.names, result.x.tolist(), strict=True))


def run_plainly(text: str, names: Sequence[str], folder: Path) -> dict[str, np.ndarray]:
    """Every value that `ngspice -b` prints for these names, with the PDK's own start-up file."""
    folder.mkdir(exist_ok=True)
    (folder / ".spiceinit").write_text((models() / "spinit").read_text() + "\nset num_threads=1\n")
    (folder / "plain.cir").write_text(text)
    output = subprocess.run(["ngspice", "-b", "plain.cir"], cwd=folder, capture_output=True, text=True).stdout
    return {name: np.array(re.findall(rf"^{name}\s*=\s*(\S+)", output, re.M), dtype=float) for name in names}


def monte_carlo(text: str, names: Sequence[str], count: int, folder: Path) -> dict[str, np.ndarray]:
    """ngspice makes the draws, from the PDK's own `agauss`. Part k is the same at every corner."""
    circuit, commands = re.split(r"\.control\n|\.endc", _with_excerpt(text))[:2]
    loop = f"setseed 2024\nrepeat {count}\nreset\n{commands}destroy all\nend\n"
    values = run_plainly(f"{circuit}.control\n{loop}.endc\n.end\n", names, folder)
    if any(len(column) != count for column in values.values()):
        raise RuntimeError(f"ngspice measured {[len(column) for column in values.values()]} of {count} parts")
    return values


def _with_excerpt(text: str) -> str:
    """The netlist with the two transistors and their bins in the place of the library, which takes seconds a part.

    This shares no code with the product's own pruning.
    """
    section = re.search(r"^\.lib .* (\w+)$", text, re.M)
    assert section
    body = re.search(rf"^\.lib {section[1]}$(.*?)^\.endl", (models() / "sky130.lib.spice").read_text(), re.M | re.S)[1]
    files = re.findall(r"continuous/(?:parameters_\w+|models_global)\.spice", body)
    library = "\n".join([*re.findall(r"^\.param.*", body, re.M), *((models() / file).read_text() for file in files)])
    library = re.sub(r"^\*.*\n", "", library, flags=re.M).lower()
    devices = "".join(_device(name, _sizes(text, name)) for name in _DEVICES)
    values = dict(re.findall(r"(\w+)\s*=\s*(\{.*?\}|\S+)", library))
    needed, known = set(re.findall(r"\w+", devices.lower())) & set(values), set()
    while needed - known:
        known |= needed
        needed |= {word for name in known for word in re.findall(r"\w+", values[name]) if word in values}
    parameters = "".join(f".param {name}={value}\n" for name, value in values.items() if name in needed - {"scale"})
    return text.replace(section[0], f".option scale=1u\n{parameters}{devices}")


def _sizes(text: str, device: str) -> list[tuple[float, ...]]:
    """In metres."""
    values = dict(re.findall(r"(\w+)=(\S+)", " ".join(re.findall(r"^\.param.*", text, re.M))))
    found = re.findall(rf"{device} w=\{{?([\w.]+)\}}? l=\{{?([\w.]+)", text)
    return [tuple(1e-6 * float(values.get(word, word)) for word in size) for size in found]


def _device(name: str, sizes: list[tuple[float, ...]]) -> str:
    fets = re.sub(r"^\*.*\n", "", (models() / "continuous" / "models_fet.spice").read_text(), flags=re.M)
    head, *bins = re.split(
        r"^(?=\.model)", re.search(rf"^\.subckt +{name} .*?(?=^\.ends)", fets, re.M | re.S)[0], flags=re.M
    )

    def is_used(model: str) -> bool:
        edge = {key: float(value) for key, value in re.findall(r"\b([lw]m(?:in|ax)) = (\S+)", model)}
        return any(
            edge["wmin"] - 2e-9 <= width <= edge["wmax"] + 2e-9 and edge["lmin"] - 2e-9 <= length <= edge["lmax"] + 2e-9
            for width, length in sizes
        )

    return head + "".join(filter(is_used, bins)) + ".ends\n"
