"""Store what this release writes, so that test_stored.py holds every later release to reading it.

    python -m tests.stored.write

Run it just before a release. Never change the archive of a version that has been released, nor the problems of
tests/run/cases.py, to which its checkpoints belong.
"""

import contextlib
import hashlib
import json
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np

import centrum
from centrum._run.result import plain
from tests.run.cases import TASKS, Watched, interrupt, perform, whole

#: Example to the command that makes its run folder. There is one for each kind of model and of step.
RUNS = {
    "sc-filter": "run --budget 1500",
    "sallen-key": "yield --budget 60",
    "mismatch": "yield --budget 20",
    "regulator": "cost --budget 400",
    "induction": "run --budget 300",
    "spring": "yield --budget 10",
    "repressilator": "center --budget 10",
}
ON_A_SURROGATE = ("center", "volume", "yield", "maximize-yield")
SURROGATE_BUDGET = 200


def contents(value):
    """All of `whole(result)` as JSON values, with a hash in place of each large array."""
    if isinstance(value, dict):
        return {key: contents(item) for key, item in value.items()}
    if isinstance(value, list):
        return [contents(item) for item in value]
    if isinstance(value, np.ndarray) and value.size > 20:
        return f"{value.shape} {hashlib.sha256(value.tobytes()).hexdigest()[:16]}"
    return plain(value)


def small_budget(name):
    return TASKS[name][0] * 2 // 5


def write_tasks(folder):
    results = {}
    for name in TASKS:
        options = {"budget": small_budget(name)}
        results[name] = result = perform(name, Watched(), checkpoint=folder / f"{name}.finished", **options)
        with contextlib.suppress(KeyboardInterrupt):
            model = Watched({result.n_evals * 2 // 3: interrupt})
            perform(name, model, checkpoint=folder / f"{name}.stopped", **options)
    perform("yield", budget=100, checkpoint=folder / "plain-function.finished")
    results["sample"] = centrum.sample(lambda x: -x @ x / 2, [0.0, 0.0], 50, rng=0)
    results["description"] = centrum.analysis.describe(results["volume"])
    results["agreement"] = centrum.analysis.agreement([results["volume"], perform("volume", rng=2, budget=800)])
    for name in ON_A_SURROGATE:
        options = {"budget": SURROGATE_BUDGET, "surrogate": True, "store": folder / "calls.sqlite"}
        results[f"{name}-surrogate"] = perform(name, Watched(), checkpoint=folder / f"{name}.fitted", **options)
    (folder / "calls.json").write_text(json.dumps(contents(whole(centrum.load_calls(folder / "calls.sqlite")))))
    for name, result in results.items():
        result.save(folder / f"{name}.result")
    expected = {name: contents(whole(result)) for name, result in results.items()}
    (folder / "results.json").write_text(json.dumps(expected))


def write_runs(folder):
    def command(line):
        words = [sys.executable, "-m", "centrum", *line.split()]
        return subprocess.run(words, cwd=folder, capture_output=True, check=True).stdout

    for name, line in RUNS.items():
        command(f"example {name}")
        line = f"{line} {name} --out {name}/out --seed 1 --json"
        (folder / name / "command.json").write_text(json.dumps({"line": line, "output": json.loads(command(line))}))
        shutil.rmtree(folder / name / "__pycache__", ignore_errors=True)
        for drawn_anew in ("report.html", "samples.csv"):
            (folder / name / "out" / drawn_anew).unlink(missing_ok=True)


def main():
    target = Path(__file__).with_name(f"{centrum.__version__}.zip")
    with tempfile.TemporaryDirectory() as name:
        for part, write in (("tasks", write_tasks), ("runs", write_runs)):
            Path(name, part).mkdir()
            write(Path(name, part))
        with zipfile.ZipFile(target, "w", zipfile.ZIP_LZMA) as archive:
            for path in sorted(filter(Path.is_file, Path(name).rglob("*"))):
                archive.write(path, path.relative_to(name))
    print(f"Wrote {target}, {target.stat().st_size // 1024} kB")


if __name__ == "__main__":
    main()
