"""Run benchmarks, store their figures, and write the page that shows them."""

from __future__ import annotations

import argparse
import dataclasses
import importlib
import json
import platform
import tempfile
import time
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

import centrum

HERE = Path(__file__).parent
FOLDERS = {path.stem.removeprefix("bench_"): path.parent.name for path in HERE.glob("*/bench_*.py")}
NAMES = sorted(FOLDERS)
PAGE = HERE.parent / "docs" / "benchmarks.md"


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return f"{models[0]}, {len(models)} cores" if models else platform.machine()


def measure(name: str, quick: bool) -> dict[str, Any]:
    module = importlib.import_module(f"benchmarks.{FOLDERS[name]}.bench_{name}")
    began = time.perf_counter()
    figures = []
    with threadpool_limits(1):
        for figure in module.measure(quick):
            verdict = {True: "met", False: "MISSED", None: ""}[None if figure.met is None else bool(figure.met)]
            print(f"{name}: {figure.what}: {figure.ours} [{figure.target}] {verdict}", flush=True)
            figures.append({**dataclasses.asdict(figure), "met": verdict})
    return {
        "title": module.TITLE,
        "method": " ".join(module.METHOD.split()),
        "quick": quick,
        "machine": f"{processor()}, Python {platform.python_version()}, centrum {centrum.__version__}",
        "seconds": round(time.perf_counter() - began),
        "figures": figures,
    }


def section(name: str, record: dict[str, Any]) -> str:
    headings = {"what": "What", "published": "Published", "ours": "Ours", "target": "Target", "met": "Verdict"}
    used = [key for key in headings if any(figure[key] for figure in record["figures"])]
    rows = [[headings[key] for key in used], ["---"] * len(used)]
    rows += [[figure[key].replace("|", "\\|") for key in used] for figure in record["figures"]]
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows).replace("| MISSED |", "| **missed** |")
    command = f"python -m benchmarks {'--quick ' * record['quick']}{name}"
    return f"## {record['title']}\n\n{record['method']}\n\n{table}\n\n`{command}` ({record['machine']})\n"


def page(folder: Path) -> str:
    records = {path.stem: json.loads(path.read_text("utf-8")) for path in sorted(folder.glob("*.json"))}
    introduction = (HERE / "introduction.md").read_text("utf-8")
    return "\n".join([introduction, *(section(name, record) for name, record in records.items())])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default: all of {', '.join(NAMES)}")
    parser.add_argument("--quick", action="store_true", help="fewer seeds and sizes, written to a scratch folder")
    parser.add_argument("--page-only", action="store_true", help="write the page from the stored figures")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"no benchmark {', '.join(sorted(unknown))}; choose from {', '.join(NAMES)}")
    folder = Path(tempfile.mkdtemp(prefix="centrum-benchmarks-")) if arguments.quick else HERE / "results"
    for name in [] if arguments.page_only else arguments.names or NAMES:
        record = measure(name, arguments.quick)
        (folder / f"{name}.json").write_text(json.dumps(record, indent=1, ensure_ascii=False) + "\n", "utf-8")
    target = folder / PAGE.name if arguments.quick else PAGE
    target.write_text(page(folder), "utf-8")
    print(f"Wrote {target}")


if __name__ == "__main__":
    main()
