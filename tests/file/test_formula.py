import math
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from centrum import InputError
from centrum._file.constraints import read_constraints
from centrum._file.formula import parse_formula
from centrum._models.table import Table

VALUES = {"a": 2.0, "b": -3.0, "M1.w": 1e-6, "odd name": 5.0, "curve": [1.0, -4.0, 3.0]}
FORMULAS = {
    "a + b * 4k7": 2 - 3 * 4700,
    "-a^2": -4,
    "2^3**a": 512,
    "a^-1": 0.5,
    "a - b - 1": 4,
    "12 / a / b": -2,
    "1 / (2*pi*a*100nF)": 1 / (2 * math.pi * 2e-7),
    "M1.w / 1e-6 + {odd name}": 6,
    "db(10*a) - 20*LOG10(20)": 0,
    "ln(exp(a)) + log(1)": 2,
    "max(a, b, 1) + min(a, b)": -1,
    "max(curve) - min(curve)": 7,
    "max(abs(curve * a))": 8,
    "mean(curve) + sum(a, b)": -1,
    "rms(curve)": math.sqrt(26 / 3),
    "hypot(b, 2*a) · atan2(a, a)": 5 * math.pi / 4,
}


@pytest.mark.parametrize("text", FORMULAS)
def test_values(text):
    assert parse_formula(text)(VALUES) == pytest.approx(FORMULAS[text], abs=1e-12)


def test_rows_of_numbers_and_of_curves_do_not_mix():
    values = {"a": np.array([1.0, 2.0]), "curve": np.array([[1.0, 2.0], [3.0, 4.0]])}
    assert parse_formula("a * curve")(values, (2,)).tolist() == [[1, 2], [6, 8]]
    assert parse_formula("a * max(curve)")(values, (2,)).tolist() == [2, 8]


@pytest.mark.parametrize("text", ["a^0", "1^a", "max(a, 1)", "min(1, a)", "0 * a", "sign(a)", "hypot(a, 1)"])
def test_a_missing_value_never_becomes_a_number(text):
    assert math.isnan(parse_formula(text)({"a": math.nan}))


REFUSED = {
    "__import__('os').system('true')": "not a function",
    "a.__class__": "cannot read",
    "(a).real": "cannot read",
    "9**9**9": "no finite value",
    "a + 9^9^9^9": "no finite value",
    "a[0]": "cannot read",
    "lambda: 1": "cannot read",
    "2 a": r"with \* between",
    "sqrt(a, b)": "takes one argument",
    "sqr(a)": "did you mean 'sqrt'",
    "(a + b": "not closed",
    "a / (1 - 1)": "divides by zero",
    "a * 1M": "ambiguous",
    "a < b": "is a comparison",
    "": "a term is missing",
    "(" * 3000 + "a": "nested more than",
    "-" * 3000 + "a": "nested more than",
    "a+" * 6000 + "a": "longer than",
}


@pytest.mark.parametrize(("text", "message"), REFUSED.items(), ids=range(len(REFUSED)))
def test_what_is_no_formula_is_refused_at_once(text, message):
    began = time.process_time()
    with pytest.raises(InputError, match=message):
        parse_formula(text)
    assert time.process_time() - began < 1


SCRAPS = [*"ab()+-*/^,.<=>{}@_ 019e", "**", "max(", "sqrt(", "1k", "1e999", "pi", "<=", "µ", "²", "٣", "\n", "'"]


@given(st.one_of(st.lists(st.sampled_from(SCRAPS), max_size=12).map("".join), st.text(max_size=12)))
@settings(derandomize=True, deadline=None, max_examples=600)
def test_any_text_is_read_or_refused(text):
    try:
        formula = parse_formula(text)
    except InputError as error:
        assert ";" in str(error)
    else:
        assert np.shape(formula(dict.fromkeys(formula.names, 1.5))) == ()


def trees(leaves):
    def extend(inner):
        pairs = st.tuples(inner, st.sampled_from("+-*/"), inner).map(" ".join)
        return st.one_of(pairs, inner.map("({})".format), inner.map("-{}".format), inner.map("abs({})".format))

    return st.recursive(st.sampled_from(leaves), extend, max_leaves=8)


@given(trees(["a", "b", "3.0", "0.7"]))
@settings(derandomize=True, deadline=None, max_examples=200)
def test_formulas_and_constraints_agree_with_python(text):
    point = {"a": 1.3, "b": -0.45}
    try:
        wanted = eval(text, dict(point))
        (constraint,) = read_constraints(Table({"c": f"{text} + 0.001*a <= 0.123"}), ["a", "b"])
    except (ZeroDivisionError, InputError) as error:
        assert "zero" in str(error)
        return
    assert parse_formula(text)(point) == pytest.approx(wanted)
    x = np.array(list(point.values()))
    excess = constraint.fun(x) if hasattr(constraint, "fun") else constraint.A[0] @ x - constraint.ub[0]
    assert excess == pytest.approx(wanted + 0.0013 - 0.123, abs=1e-9)


def test_a_constraint_with_brackets_is_still_linear():
    (constraint,) = read_constraints(Table({"c": "2 * (a - b/4) <= (1 + 2)^2"}), ["a", "b"])
    assert (constraint.A.tolist(), constraint.ub.tolist()) == ([[2, -0.5]], [9])
