"""The method and the simulator of docs/background/extending.md, each added to a copy of the package as it says."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import centrum

PAGE = (Path(__file__).parents[1] / "docs/background/extending.md").read_text("utf-8")
FILES = re.findall(r"^```(python|toml)\n# (\S+)\n(.*?)^```", PAGE, re.M | re.S)
LINES = re.findall(r"The one line goes into `(\w+)` in `(\S+)`:\n\n```text\n(.*)\n```", PAGE)
SCRIPT = """
import json
import centrum

problem = centrum.Problem.load("problem.toml")
options = {"method": "darts", "rtol": 0.05, "rng": 0}
whole = centrum.estimate_volume(problem, **options)
centrum.estimate_volume(problem, budget=500, checkpoint="darts.checkpoint", **options)
resumed = centrum.estimate_volume(problem, checkpoint="darts.checkpoint", **options)
resumed.save("darts.result")
print(json.dumps([centrum.__file__, whole.converged, whole.volume, centrum.load_result("darts.result").volume]))
"""


def test_a_new_method_measures_a_new_simulator(tmp_path):
    package = tmp_path / "centrum"
    shutil.copytree(Path(centrum.__file__).parent, package)
    for language, name, text in FILES:
        path = (package if language == "python" else tmp_path) / name
        if language == "python":
            path.parent.mkdir()
        path.write_text(text, "utf-8")
    for table, name, line in LINES:
        text, count = re.subn(
            rf"^{table} = {{\n", rf"\g<0>    {line}\n", (package / name).read_text("utf-8"), flags=re.M
        )
        assert count == 1
        (package / name).write_text(text, "utf-8")
    assert (len(FILES), len(LINES)) == (3, 2)

    (tmp_path / "coefficients.txt").write_text("0\n0\n1\n")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    file, converged, volume, resumed = json.loads(done.stdout)
    assert Path(file).is_relative_to(package) and converged
    # a² + 3 <= 7 and 2a >= 1. The tolerance is four standard errors.
    assert volume == pytest.approx(1.5, rel=0.1)
    assert resumed == volume
