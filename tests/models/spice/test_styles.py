"""One RC filter, written in the many ways in which netlists are kept. Its cutoff and delay are known exactly."""

import math
import re
import shutil
import subprocess

import pytest

TOML = """
[model]
kind = "spice"
file = "rc.cir"
timeout = 60
[parameters]
Rval = { start = "1k" }
Cval = { start = "100n" }
[specs]
Cutoff = { min = 0 }
"""
PARAM = ".param rval=3k cval=1u\n"
SOURCE = "V1 in 0 dc 0 ac 1 pulse(0 1 0 1n 1n 1 2)\n"
PARTS = SOURCE + "R1 in out {rval}\nC1 out 0 {cval}\n"
AC = ".ac dec 200 10 100k\n"
WHEN = "when vdb(out)=-3.0103\n"
MEAS = ".meas ac cutoff " + WHEN
PLAIN = "RC filter\n" + PARAM + PARTS + AC + MEAS + ".end\n"
BLOCK = ".subckt lowpass a b params: r=1 c=1\nR1 a b {r}\nC1 b 0 {c}\n.ends\n"


def with_param(text):
    return PLAIN.replace(PARAM, text)


def with_script(script, cards=""):
    return f"RC filter\n{PARAM}{PARTS}{cards}.control\n{script}.endc\n.end\n"


SWEEP = f"ac dec 200 10 100k\nmeas ac cutoff {WHEN}"
STYLES = {
    "plain": PLAIN,
    "upper case": PLAIN.upper(),
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "UTF-8 mark": PLAIN.encode("utf-8-sig"),
    "UTF-16": PLAIN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": PLAIN.encode("utf-16-le"),
    "Latin-1": with_param("* Größe, 25 °C\n.param rval=1 cval=1 one=1000000µ\n")
    .replace("{rval}", "{rval*one}")
    .encode("latin-1"),
    "Greek mu": with_param(PARAM + ".param one=1000000μ\n").replace("{rval}", "{rval*one}"),
    "micro encoded twice": with_param(PARAM + ".param one=1000000Âµ\n").replace("{rval}", "{rval*one}"),
    "two encodings": with_param(PARAM + ".param one=1000000µ\n").replace("{rval}", "{rval*one}").encode() + b"* \xb0C",
    "ohm signs": PLAIN.replace(AC, "R2 in 0 50Ω\nR3 in 0 1kΩ\n" + AC),
    "tabs and indents": "RC\n" + "".join("  " + line.replace(" ", "\t") for line in PLAIN.splitlines(True)[1:]),
    "no end": PLAIN.removesuffix("\n.end\n"),
    "no title": PLAIN.removeprefix("RC filter\n"),
    "blank first line": "\n\n" + PLAIN,
    "title card": PLAIN.replace("RC filter", ".title RC filter"),
    "title like a part": PLAIN.replace("RC filter", "R1 in 0 rval=5"),
    "spaces": with_param(".param  rval = 3k   cval  =  1u\n"),
    "commas": with_param(".param a=1, rval = 3k, cval={a*1u}\n"),
    "expressions": with_param(".param a=2 rval={a * (1k + 1)} cval='1u / a'\n"),
    "bare expression": with_param(".param a=2\n.param rval = a * 1k\n.param cval=max(1u,2u)\n"),
    "continued": with_param(".param\n+ rval=3k ; first\n* between\n\n+ cval=\n+ 1u $ second\n"),
    "backslashes": with_param(".param rval=3k \\\\\ncval=1u\n"),
    "comments": with_param("* .param rval=7\n.param rval=3k ; cval=2\n.param cval=1u $ rval=9\n.param z=1 // rval=2\n"),
    "defined twice": with_param(PARAM + ".param rval=5k\n"),
    "similar names": with_param(".param rval2=1 xrval=1 rval=3k cval=1u\n").replace("{rval}", "{rval*rval2*xrval}"),
    "defined last": PLAIN.replace(PARAM, "").replace(".end", PARAM + ".end"),
    "derived": with_param(".param half={rval/2}\n" + PARAM).replace("{rval}\n", "'half*2'\n"),
    "function": with_param(".func same(x) {x}\n" + PARAM).replace("{rval}", "{same(rval)}"),
    "bare value": PLAIN.replace("{rval}", "r=rval").replace("{cval}", "cval"),
    "condition": PLAIN.replace("R1 in out {rval}\n", ".if (rval > 1)\nR1 in out {rval}\n.else\nR1 in out 1\n.endif\n"),
    "subcircuit": PLAIN.replace(PARTS, BLOCK + SOURCE + "X1 in out lowpass r={rval} c={cval}\n"),
    "shadowed in a subcircuit": PLAIN.replace(
        AC, ".subckt gain a b\n.param rval=1\nE1 b 0 a 0 {rval}\n.ends\nX1 out buffered gain\n" + AC
    ).replace("vdb(out)", "vdb(buffered)"),
    "measure": PLAIN.replace(MEAS, ".MEASURE AC Cutoff\n+ WHEN vdb(out) = -3.0103\n"),
    "computed measurement": PLAIN.replace(MEAS, f".meas ac f {WHEN}.meas ac cutoff param='f*1'\n"),
    "unrelated failure": PLAIN.replace(MEAS, ".meas ac never when vdb(out)=9\n" + MEAS),
    "several analyses": PLAIN.replace(AC, ".op\n" + AC + ".tran 10u 1m\n.meas tran top max v(out)\n"),
    "print, save and options": PLAIN.replace(AC, AC + ".save v(in)\n.print ac vdb(out)\n.options noacct reltol=1e-4\n"),
    "LTspice": PLAIN.replace(".end", ".backanno\n.end"),
    "script": with_script(SWEEP),
    "script that runs": with_script("run\n", AC + MEAS),
    "script that runs two analyses": with_script("run\nquit\n", AC + ".tran 10u 1m\n" + MEAS),
    "script that does not run": with_script("set noaskquit\n", AC + MEAS),
    "script with a card's measurement": with_script("ac dec 200 10 100k\ntran 10u 1m\n", MEAS),
    "script that plots and quits": with_script(SWEEP + "plot vdb(out)\nwrite rc.raw\nprint all\nquit 0\n"),
    "script that quits in a block": with_script(SWEEP + "if cutoff > 0\n  quit\nend\n"),
    "script for both modes": with_script("if $?batchmode\nelse\nrun\nendif\n", AC + MEAS),
    "script that sets the plot": with_script("op\n" + SWEEP.replace("\nmeas", "\nop\nset curplot = ac1\nmeas")),
    "script with let": with_script(SWEEP.replace("cutoff", "f") + "let Cutoff = f * 1\n"),
    "script with echo": with_script(SWEEP.replace("cutoff", "f") + 'echo "cutoff = $&f"\n'),
    "script with plot names": with_script(SWEEP.replace("cutoff", "f") + "op\nlet cutoff = ac1.f\n"),
    "script that counts": with_script(
        "let n = 0\nrepeat 2\nlet n = n + 1\nend\n" + SWEEP.replace("cutoff", "f") + "let cutoff = f * n / 2\n"
    ),
    "script that alters": with_script("alter R2 = 1e15\n" + SWEEP, "R2 out 0 1\n"),
    "script with csparam": with_script("op\nlet cutoff = 1 / (2 * pi * tau)\n", ".csparam tau={rval*cval}\n"),
    "script with a shell command": with_script("shell true\n" + SWEEP),
    "script in upper case": with_script(SWEEP).upper(),
    "script after the end": PLAIN.replace(MEAS, "") + f".control\nrun\nmeas ac cutoff {WHEN}.endc\n",
    "two scripts": with_script(f"ac dec 200 10 100k\n.endc\n.control\nmeas ac cutoff {WHEN}"),
    "commands as comments": PLAIN.replace(MEAS, f"*# run\n*# meas ac cutoff {WHEN}*# quit\n"),
}
SECTIONS = ".lib slow\n.param k=2\n.endl slow\n.LIB Typical\n.param k=1\n.lib 'parts.lib' shared\n.ENDL\n"
INCLUDES = {
    "parameters": {"rc.cir": with_param(".include values.inc\n"), "values.inc": PARAM},
    "measurements": {"rc.cir": PLAIN.replace(MEAS, ".INC 'm.txt' ; limits\n"), "m.txt": MEAS.strip()},
    "first line": {"rc.cir": ".include values.inc\n" + PARTS + AC + MEAS, "values.inc": PARAM},
    "nested": {
        "rc.cir": with_param('.include "my parts/a.inc"\n'),
        "my parts/a.inc": ".include deep/a.inc\n.end\n",
        "my parts/deep/a.inc": ".include ../../../outside.inc\n",
        "../outside.inc": PARAM,
    },
    "Windows": {"rc.cir": with_param(".lib Models\\VALUES.LIB\n"), "models/values.lib": PARAM.encode("utf-16")},
    "sections": {
        "rc.cir": with_param(".lib lib/parts.lib typical\n").replace("{rval}", "{rval*k}"),
        "lib/parts.lib": SECTIONS + f".lib shared\n{PARAM}.endl\n",
    },
    "sections in an include": {
        "rc.cir": with_param('.lib "all.lib" tt\n'),
        "all.lib": ".include corners/tt.lib\n",
        "corners/tt.lib": f".lib tt\n{PARAM}.endl\n",
    },
    "inside a subcircuit": {
        "rc.cir": PLAIN.replace(PARTS, SOURCE + ".subckt f in out\n.include body.inc\n.ends\nX1 in out f\n"),
        "body.inc": PARTS.removeprefix(SOURCE),
    },
    "PSpice library": {
        "rc.cir": PLAIN.replace(AC, ".include buffer.lib\nX1 out b buffer\n" + AC).replace("vdb(out)", "vdb(b)"),
        "buffer.lib": ".SUBCKT buffer a b PARAMS: g=1\nE1 b 0 VALUE={LIMIT(g*V(a),-5,5)}\n.ENDS\n\x1a",
        ".spiceinit": "set ngbehavior=ps\n",
    },
}
CASES = {name: {"rc.cir": text} for name, text in STYLES.items()} | {f"include: {k}": v for k, v in INCLUDES.items()}


def exact(r, c):
    return pytest.approx(1 / (2 * math.pi * r * c), rel=1e-4)


@pytest.mark.parametrize("style", CASES)
def test_each_style_measures_the_exact_cutoff(style, load, tmp_path):
    model = load(TOML, CASES[style]).model
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    answers = [model(x) for x in ([1e3, 1e-7], [4.7e3, 2.2e-8], [1e3, 1e-7])]
    assert [answer["Cutoff"] for answer in answers[:2]] == [exact(1e3, 1e-7), exact(4.7e3, 2.2e-8)]
    assert repr(answers[2]) == repr(answers[0])
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


@pytest.mark.parametrize(
    "style", ["plain", "UTF-16", "Latin-1", "continued", "commas", "script", *(f"include: {name}" for name in INCLUDES)]
)
def test_the_written_design_runs_in_ngspice_without_the_original(style, load, tmp_path):
    path = load(TOML, CASES[style]).model.write_design([2.2e3, 3.3e-8], tmp_path / "out")
    shutil.rmtree(tmp_path / "problem")
    run = subprocess.run(["ngspice", "-b", path.name], cwd=path.parent, capture_output=True, text=True, timeout=60)
    assert float(re.search(r"cutoff\s*=\s*(\S+)", run.stdout)[1]) == exact(2.2e3, 3.3e-8)


def test_the_written_design_differs_only_in_the_values(load, tmp_path):
    netlist = with_script(SWEEP + "plot vdb(out) ; look\nquit\n").replace(PARAM, ".PARAM rval = 3k cval=1u ; tuned\n")
    path = load(TOML, {"rc.cir": netlist}).model.write_design([2200, 3.3e-8], tmp_path / "problem")
    assert path.read_text() == netlist.replace("3k cval=1u", "2200.0 cval=3.3e-08")
    assert (tmp_path / "problem/rc.cir").read_text() == netlist
