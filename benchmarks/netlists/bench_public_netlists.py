"""Other people's netlists, untouched, through `centrum init` and `centrum run`."""

from __future__ import annotations

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from benchmarks.figures import Figure

TITLE = "Public netlists, untouched"
METHOD = """
`PUBLIC_NETLISTS` names a folder with a clone of each source. Here these are the `examples` of `imr/ngspice` and of
`nunobrum/spicelib`, `leonardoaraujosantos/learning_ngspice`, `lopesivan/estudo-ngspice` and
`semaphoric775/NGSPICE-Examples`. Of each, up to 12 netlists are taken at even steps through the sorted paths, among
those that keep to their own folder and process, and with which plain `ngspice -b` is done in 0.1 s of processor time,
with or without an error. So the sample holds broken files and fragments too. Each goes through `centrum init X`,
`centrum check` and `centrum run problem.toml --budget 200`, with no edit. The budget keeps the benchmark short, and
the intervals of such a report are wide.
"""

SUFFIXES = (".cir", ".net", ".sp", ".spice", ".ckt")
PER_SOURCE = 12
QUICK_SECONDS = 0.1
BUDGET = 200
#: Commands that start another program, or write outside the scratch folder.
REACHES_OUT = re.compile(
    rb"(?im)^\W*(shell|gnuplot|edit|cd)\b|d_process|d_cosim|(^\W*(wr\w+|hardcopy)[ \t]|>)[ \t\"']*(/|~|\.\./)"
)
NAMES_A_CARD = re.compile(r"\S, line \d+")
#: The first of these that fits a refusal gives its kind.
KINDS = {
    "no analysis": "without an analysis",
    "ngspice rejects a card": "ngspice rejects",
    "a missing file": "cannot find",
    "nothing to vary or to measure": "value to vary|gives no waveform|stay the same",
    "the simulation gives no value": "gives no value",
    "a card that cannot be translated": "",
}


def measure(quick: bool) -> Iterator[Figure]:
    if "PUBLIC_NETLISTS" not in os.environ:
        raise SystemExit("Set PUBLIC_NETLISTS to a folder that holds clones of the sources.")
    endings: Counter[str] = Counter()
    for source in sorted(filter(Path.is_dir, Path(os.environ["PUBLIC_NETLISTS"]).iterdir())):
        own = Counter(ending(netlist) for netlist in sample(source, 2 if quick else PER_SOURCE))
        yield Figure(f"Reports from {source.name}", f"{own['report']} of {own.total()}")
        endings += own
    reports, faults = endings.pop("report", 0), endings.pop("fault", 0)
    yield Figure("Netlists that give a report", str(reports), "20", reports >= 20)
    yield Figure("Refused, with the file and line of the card", str(endings.total()))
    for kind, count in endings.most_common():
        yield Figure(f"Of these, {kind}", str(count))
    yield Figure("Any other ending", str(faults), "0", not faults)


def sample(source: Path, count: int) -> Iterator[Path]:
    """From each stretch of the sorted paths, the last one that is quick."""
    netlists = sorted(path for path in source.rglob("*") if path.suffix.lower() in SUFFIXES and path.is_file())
    count = min(count, len(netlists))
    for i in range(count):
        stretch = netlists[i * len(netlists) // count : (i + 1) * len(netlists) // count]
        if chosen := next(filter(is_quick, reversed(stretch)), None):
            yield chosen


def is_quick(netlist: Path) -> bool:
    if REACHES_OUT.search(netlist.read_bytes()):
        return False
    # By processor time, so that a busy machine takes the same sample.
    command = ["sh", "-c", 'ulimit -t 1; exec ngspice -b -r out.raw "$0"', str(netlist.resolve())]
    before = os.times()
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=60)
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system < QUICK_SECONDS


def ending(netlist: Path) -> str:
    """The word "report", a kind of refusal, or "fault"."""
    folder = Path(tempfile.mkdtemp(prefix="centrum-netlist-"))
    try:
        status, error = centrum(folder, "init", str(netlist.resolve()))
        if status == 2 and NAMES_A_CARD.search(error):
            print(f"  refused {netlist.name}: {error[:200]}")
            return next(kind for kind, words in KINDS.items() if re.search(words, error))
        for words in (["check", "problem.toml"], ["run", "problem.toml", "--budget", str(BUDGET), "--seed", "1"]):
            if not status:
                status, error = centrum(folder, *words)
        if status or not list(folder.glob("*/report.html")):
            print(f"  FAULT {netlist}: exit status {status}, {error[:400]}")
            return "fault"
        return "report"
    finally:
        shutil.rmtree(folder)


def centrum(folder: Path, *words: str) -> tuple[int, str]:
    """The exit status and the error. A start that does not pass counts as one."""
    done = subprocess.run(
        [sys.executable, "-m", "centrum", *words, "--json"], cwd=folder, capture_output=True, text=True
    )
    try:
        answer = json.loads(done.stdout)
    except ValueError:
        return done.returncode or 1, done.stderr[-400:]
    if answer.get("feasible") is False:
        return 1, "the start does not pass"
    return done.returncode, str(answer.get("error", ""))
