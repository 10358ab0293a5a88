"""A file that a model reads is part of what it is, and a file that it writes is not."""

import shutil

import pytest

import centrum

TAIL = 'parameters = { a = { start = 1, tolerance = "1%" } }\nspecs = { y = { max = 100 } }\n'
PYTHON = 'model = { kind = "python", file = "model.py", function = "f" }\n' + TAIL
HEAD = "import subprocess\nfrom pathlib import Path\nimport numpy as np\nHERE = Path(__file__).parent\n"
LOG = "    with open(HERE / 'calls.log', 'a') as log:\n        log.write('.')\n"
SHELL = '#!/bin/sh\nhere=$(dirname "$0")\necho . >> "$here/calls.log"\n'
COMMAND = 'model = { kind = "command", run = ["./run.sh", "{a}"] }\n' + TAIL


def python(value, prelude="", toml=PYTHON):
    return toml, {"model.py": f"{HEAD}{prelude}\ndef f(x):\n{LOG}    return {{'y': {value}}}\n"}


MODELS = {
    "at import": python("OFFSET", "OFFSET = float((HERE / 'data' / 'offset1.txt').read_text())"),
    "at import by a computed name": python("OFFSET", "OFFSET = np.loadtxt(next(HERE.glob('d*/o*')))"),
    "in a call": python("np.loadtxt(HERE / 'data/offset1.txt')"),
    "in a call by a computed name": python("np.loadtxt(HERE / 'data' / f'offset{len(x)}.txt')"),
    "once, and then from memory": python(
        "offset(1)", "import functools\noffset = functools.cache(lambda i: np.loadtxt(HERE / f'data/offset{i}.txt'))"
    ),
    "in a process of its own": python(
        "np.loadtxt(HERE / 'data' / f'offset{len(x)}.txt')", toml=PYTHON.replace('"f" }', '"f", timeout = 60 }')
    ),
    "through another program": python("float(subprocess.check_output(['cat', HERE / 'data/offset1.txt']))"),
    "by a script": (COMMAND, {"run.sh": SHELL + 'echo "y = $(cat "$here/data/offset1.txt")"\n'}),
    "by a script's script, by a computed name": (
        COMMAND,
        {
            "run.sh": SHELL + '"$here/inner.sh" "$here" 1\n',
            "inner.sh": "#!/bin/sh\necho y = $(cat $1/data/offset$2.txt)",
        },
    ),
}


@pytest.mark.parametrize("way", MODELS)
def test_only_changed_data_cost_new_calls(load, tmp_path, way):
    folder = tmp_path / "problem"

    def run(written):
        problem = load(MODELS[way][0], written)
        options = {"store": folder / "calls.sqlite", "checkpoint": folder / f"{len(counts)}.checkpoint"}
        result = centrum.estimate_yield(problem, budget=10, rng=0, surrogate=False, **options)
        result.save(folder / "yield.result")
        counts.append(result.n_evals)
        return result.value

    counts = []
    assert run(MODELS[way][1] | {"data/offset1.txt": "1\n", "notes.txt": "a"}) == 1
    assert run({"notes.txt": "b", "out.json": "{}"}) == 1
    assert run({"data/offset1.txt": "200\n"}) == 0
    assert run({"data/offset1.txt": "1\n"}) == 1
    assert counts == [10, 0, 10, 0]


@pytest.mark.parametrize("way", ["at import", "in a call", "by a script"])
def test_a_named_file_is_noticed_without_the_notes(load, tmp_path, way):
    toml, written = MODELS[way]
    before = load(toml, written | {"data/offset1.txt": "1"}).model.fingerprint()
    shutil.rmtree(tmp_path / "problem/__pycache__", ignore_errors=True)
    assert load(toml, {"data/offset1.txt": "2"}).model.fingerprint() != before


@pytest.mark.parametrize("way", ["in a call", "by a script"])
def test_an_older_log_is_no_data_and_an_edit_during_a_run_is(load, tmp_path, way):
    toml, written = MODELS[way]
    first = load(toml, written | {"data/offset1.txt": "1", "calls.log": "earlier"})
    for _ in range(5):
        first.model(first.x0)
    assert load(toml).model.fingerprint() == first.model.fingerprint()
    (tmp_path / "problem/data/offset1.txt").write_text("22")
    first.model(first.x0)
    assert load(toml).model.fingerprint() != first.model.fingerprint()


def test_a_cache_that_the_import_writes_is_no_data(load):
    prelude = (
        "if not (HERE / 'table.npy').exists():\n    np.save(HERE / 'table.npy', [1.0])\nnp.load(HERE / 'table.npy')"
    )
    toml, written = python("1", prelude)
    assert load(toml, written).model.fingerprint() == load(toml).model.fingerprint()


def test_compiled_code_sees_the_new_data(load):
    model = HEAD + "import numba\nTABLE = np.loadtxt(next(HERE.glob('t*')))\n"
    model += "@numba.njit(cache=True)\ndef first():\n    return TABLE[0]\ndef f(x):\n    return first()\n"
    for value in (1, 2):
        assert load(PYTHON, {"model.py": model, "table": f"{value} 0"}).model([0.0]) == {"y": value}
