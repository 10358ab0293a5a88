import csv
import sys

import numpy as np
import pandas
import pytest
from known_regions import ODD_NAMES, odd_run, volume_result

import centrum


def test_csv_keeps_every_digit_and_no_name_is_a_formula(tmp_path):
    names = [*ODD_NAMES, " +1", 'a,"b"', "c;=1", "\t@x"]
    samples = np.random.default_rng(0).normal(size=(5, 8))
    volume_result(samples, names=names).to_csv(tmp_path / "samples.csv")
    with open(tmp_path / "samples.csv", encoding="utf-8-sig", newline="") as file:
        headings, *rows = csv.reader(file)
    assert headings == ["<b>", "$R_1$", "'=A1", "µ", "' +1", 'a,"b"', "c;=1", "'\\t@x"]
    np.testing.assert_array_equal(np.array(rows, dtype=float), samples)


def test_plain_names_give_a_plain_file(tmp_path):
    volume_result(np.array([[1.5, -2]])).to_csv(tmp_path / "samples.csv")
    assert (tmp_path / "samples.csv").read_bytes() == b"x1,x2\r\n1.5,-2.0\r\n"


def test_a_data_frame_holds_parameters_and_measurements():
    frame = odd_run()["exploration"].to_dataframe()
    assert isinstance(frame, pandas.DataFrame) and list(frame) == [*ODD_NAMES, "<i>f</i>", "$g$"]
    np.testing.assert_allclose(frame["<i>f</i>"], frame["<b>"] / 4700)


def test_what_cannot_be_exported_says_why(tmp_path, monkeypatch):
    with pytest.raises(centrum.InputError, match="holds no samples"):
        odd_run()["radii"].to_csv(tmp_path / "radii.csv")
    with pytest.raises(centrum.InputError, match="Cannot write"):
        odd_run()["volume"].to_csv(tmp_path)
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(centrum.CentrumError, match="pip install pandas"):
        odd_run()["volume"].to_dataframe()


def test_a_notebook_shows_names_as_text():
    html = odd_run()["center"]._repr_html_()
    assert "&lt;b&gt;" in html and "<b>" not in html and "$R_1$" not in html
    assert f"{odd_run()['center'].n_evals:,}" in html
