"""Libraries as PDKs write them: sections for corners, binned models, and much that a circuit does not use."""

import re
import subprocess

import numpy as np
import pytest

from centrum import InputError

SECTIONS = {
    "typical": "fet=1", "ss": "fet=2", "ff": "fet=3", "typical_mm": "fet=4", "ss_mm": "fet=5",
    "res_typical": "res=10", "res_ss": "res=20", "res_ff": "res=30", "cap_typical": "cap=100", "cap_high": "cap=200",
}  # fmt: skip
LIBRARY = "".join(f".lib {name}\n.param {value}\n.endl\n" for name, value in SECTIONS.items())
SUM = "Sum\n.param R=1 fet=0 res=0 cap=0\n%s\nV1 out 0 {R*(fet+res+cap)}\n.control\nop\nlet y = v(out)\n.endc\n.end\n"
ALL = "typical res_typical cap_typical"


@pytest.fixture
def at_corner(spice):
    def load_sections(sections, lib):
        cards = "\n".join(f".lib pdk.lib {section}" for section in sections.split())
        return spice(SUM % cards, specs=["y"], more=f"[corners]\nc = {{ lib = {lib} }}", files={"pdk.lib": LIBRARY})

    return load_sections


@pytest.mark.parametrize(
    ("sections", "lib", "total", "warning"),
    [
        ("typical res_typical", '"ss"', 22, ""),
        (ALL, '"typical"', 111, ""),
        (ALL, '"FF"', 133, "line 5 still reads cap_typical"),
        (ALL, '"ss res_ff, cap_high"', 232, ""),
        (ALL, '{ res_typical = "res_ss", cap_typical = "cap_high" }', 221, ""),
        ("res_typical", '"ss"', 20, ""),
        ("res_typical", '{ "pdk.lib" = "ss" }', 2, ""),
        ("typical_mm", '"ss_mm"', 5, ""),
        ("typical_mm", '"ss"', 2, "if you meant ss_mm"),
    ],
)
def test_each_card_gets_the_section_of_its_own_family(at_corner, sections, lib, total, warning):
    problem = at_corner(sections, lib)
    assert problem.model([1])["y@c"] == total
    assert len(problem._warnings) == bool(warning) and warning in "".join(problem._warnings)


@pytest.mark.parametrize(
    ("lib", "message"),
    [
        ('"sf"', "no .lib file of a.cir has a section 'sf'"),
        ('{ res_typ = "res_ss" }', "did you mean 'res_typical'"),
        ('{ typical = "sss" }', "line 3: pdk.lib has no section 'sss'"),
        ('{ "pdk.lib" = "ss" }', "several .lib cards name pdk.lib"),
    ],
)
def test_a_section_that_fits_no_card_is_refused(at_corner, lib, message):
    with pytest.raises(InputError, match=message):
        at_corner(ALL, lib)


EDGES = [(1, 2), (2, 5), (5, 50)]
BINS = "".join(
    f".model nch.{3 * i + j} nmos level=54 version=4.8 lmin={l_min}u lmax={l_max}u wmin={w_min}u wmax={w_max}u\n"
    f"+ vth0={{shift + 0.{3 * i + j + 1} + agauss(0, 0.01, 1) / sqrt(w*l)}}\n"
    for i, (l_min, l_max) in enumerate(EDGES)
    for j, (w_min, w_max) in enumerate(EDGES)
)
PDK = f""".option scale=1u
.param base=0.01 shift={{2*base}} unused={{undefined}}
.subckt fet d g
.param w=1 l=1 nf=1
M1 d g 0 0 nch w={{w}} l={{l}} nf={{nf}}
{BINS}.ends
.subckt broken a
R1 a 0 10mil {{nonsense
.ends
"""
FETS = """Two transistors
.include pdk.inc
.param width=3 length=1.5
V1 a 0 1.2
V2 b 0 1.2
X1 a a fet w={width} l={length} nf=2
X2 b b fet w=6 l=6
.control
op
print i(v1) i(v2)
.endc
.end
"""


def test_a_pruned_library_gives_what_the_whole_one_does(spice, tmp_path):
    problem = spice(FETS, "width = {}\nlength = {}", ["i(v1)"], files={"pdk.inc": PDK})
    assert list(problem._random) == ["X1.nch.vth0", "X2.nch.vth0"]
    whole = PDK[: PDK.index(".subckt broken")].replace("undefined", "1").replace("agauss(0, 0.01, 1)", "0")
    (tmp_path / "pdk.inc").write_text(whole)
    (tmp_path / ".spiceinit").write_text("set ngbehavior=hsa\n")
    for width, length in [(3, 1.5), (4, 2), (9.999, 5), (10, 1), (30, 20)]:
        (tmp_path / "whole.cir").write_text(FETS.replace("width=3 length=1.5", f"width={width} length={length}"))
        output = subprocess.run(["ngspice", "-b", "whole.cir"], cwd=tmp_path, capture_output=True, text=True).stdout
        plain = np.array(re.findall(r"^i\(v.\) = (\S+)", output, re.M), dtype=float)
        assert list(problem.model([width, length]).values()) == pytest.approx(plain, rel=1e-5)
    part = problem.model.write_design([3, 1.5, 1, 1], tmp_path / "part")
    (library,) = part.parent.glob("*/*.inc")
    assert re.findall(r"nch\.\d|broken|unused", library.read_text()) == ["nch.0", "nch.1", "nch.8"]


def test_a_parameter_that_only_a_bridge_reads_is_kept(spice):
    cards = "V1 in 0 0\nA1 in out not\n.model not d_inverter\nR1 out 0 1k\n.tran 1u 10u\n.meas tran y max v(out)"
    problem = spice(f"Gate\n.param vcc=5\n{cards}\n.end", "vcc = {}", ["y"])
    assert problem.model([4])["y"] == pytest.approx(4) and not problem._warnings
