"""Tables that pandas has written, and DataFrames themselves."""

import warnings

import numpy as np
import pandas as pd
import pytest

import mplib
from mplib.files.loading import read_problem

ROWS = 300  # more than the reader looks at for the layout


@pytest.fixture
def table():
    values = np.random.default_rng(0).normal(size=(ROWS, 3))
    return pd.DataFrame(values, columns=["dose", "age", "crop"])


def load(given, target="crop", **options):
    """Return the problem, and the text of all warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        return read_problem(given, target, **options), " ".join(str(w.message) for w in caught)


@pytest.mark.parametrize("sep", ",;\t|")
@pytest.mark.parametrize(
    "cell",
    [
        "0{} Mar 2024 01:00 AM",
        "a,b;c|{}",
        "['p', 'q{}']",
        'a "long" answer, with {} words\nand lines',
    ],
)
@pytest.mark.parametrize("first", [True, False])
def test_the_targets_name_gives_the_delimiter(tmp_path, table, sep, cell, first):
    table.insert(0 if first else 3, "note", list(map(cell.format, range(ROWS))))
    text = "The crop in 2024\n" + table.to_csv(sep=sep, index=False)
    (tmp_path / "t.csv").write_text(text)
    loaded, _ = load(tmp_path / "t.csv")
    assert np.array_equal(loaded.A, table[["dose", "age"]]) and np.array_equal(loaded.y, table.crop)
    assert loaded.lines[-1] == 3 + (ROWS - 1) * (1 + cell.count("\n"))


def test_sep_names_any_other_delimiter(tmp_path, table):
    table.to_csv(tmp_path / "t.txt", sep=":", index=False)
    with pytest.raises(ValueError, match="sep="):
        mplib.load_problem(tmp_path / "t.txt", "crop")
    assert np.array_equal(mplib.load_problem(tmp_path / "t.txt", "crop", sep=":")[1], table.crop)
    with pytest.raises(ValueError, match="sep must be one"):
        mplib.load_problem(tmp_path / "t.txt", "crop", sep="::")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1,oops,3", "row 252, column 2 .'age'.: 'oops'"),
        ("1,,3", "row 252, column 2 .*missing"),
        ("NA,NA,NA", "row 252, column 3 .*missing"),
        ("1,2,3,4,5", "row 252, column 4: .*outside"),
        ('1,"2,3', "row 252: a quotation mark"),
    ],
)
def test_a_fault_far_down_names_its_line(tmp_path, table, line, message):
    lines = table.to_csv(index=False).splitlines()
    lines[200:250] = [""] * 25 + [",,"] * 25
    lines[251] = line
    (tmp_path / "t.csv").write_text("\n".join(lines))
    with pytest.raises(ValueError, match=message):
        mplib.load_problem(tmp_path / "t.csv", "crop")


@pytest.mark.parametrize("name", ["rownames", "rowid", "row.names"])
def test_a_row_counter_from_r_is_no_predictor_in_silence(tmp_path, table, name):
    table.insert(0, name, range(1, ROWS + 1))
    table.drop(index=[4, 9]).to_csv(tmp_path / "t.csv", index=False)
    loaded, said = load(tmp_path / "t.csv")
    assert loaded.names == ["dose", "age"] and name in said
    assert f"{name!r} counts the rows" in load(table.iloc[:, ::-1])[1]


def test_a_frame_gives_what_its_file_gives_and_is_not_changed(tmp_path, table):
    table = table.assign(
        site=np.resize(["hill", "hill", "dale"], ROWS),
        wet=table.dose > 0,
        count=pd.array([None, *range(3, ROWS + 2)], "Int64"),
        day=pd.date_range("2024-03-01", periods=ROWS),
        cost=[f"{1000 + 7 * k:,}.50" for k in range(ROWS)],
    ).rename(index="plot {}".format)
    table.to_csv(tmp_path / "t.csv")
    before = table.copy()
    (ours, said), (theirs, _) = (load(t, missing="mean") for t in (table, tmp_path / "t.csv"))
    assert ours.names == theirs.names == ["dose", "age", "site=dale", "wet", "count", "cost"]
    assert np.array_equal(ours.A, theirs.A) and ours.rows == theirs.rows and "'day'" in said
    ours.A[:], ours.y[:] = 0, 0
    pd.testing.assert_frame_equal(table, before)


def test_codes_in_a_frame_stay_categories_and_a_typing_error_is_named(table):
    codes = np.resize([101, 101, 205], ROWS)
    coded = table.assign(site=pd.Categorical(codes), lot=codes.astype(str))
    assert mplib.load_problem(coded, "crop")[2] == ["dose", "age", "site=205", "lot=205"]
    table = table.astype(object)
    table.loc[6, "age"] = "1.O"
    with pytest.raises(ValueError, match="The DataFrame, row 7, column 2 .'age'.: '1.O'"):
        mplib.load_problem(table, "crop")
    with pytest.raises(ValueError, match="a file or a pandas DataFrame, not a ndarray"):
        mplib.load_problem(np.eye(3), 0)


def test_another_code_page_is_named_by_the_user(tmp_path, table):
    table.set_axis(["рост", "возраст", "вес"], axis=1).to_csv(tmp_path / "t", encoding="cp1251")
    with pytest.warns(UserWarning, match="read as cp1252.*encoding="), pytest.raises(ValueError):
        mplib.load_problem(tmp_path / "t", "вес")
    assert mplib.load_problem(tmp_path / "t", "вес", encoding="cp1251")[2] == ["рост", "возраст"]


def test_a_missing_second_file_says_where_a_relative_path_starts(tmp_path, table, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=f"relative path starts in .*{tmp_path.name}"):
        mplib.load_problem(table, "responses.csv")
