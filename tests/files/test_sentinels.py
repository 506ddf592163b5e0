"""Tables whose numbers are not all measurements, and random tables in random dialects."""

import csv
import gzip
import io
import unicodedata
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mplib
from mplib.files.loading import read_problem


@pytest.fixture
def load(tmp_path):
    def written_and_read(table, index=False, **options):
        table.to_csv(tmp_path / "table.csv", index=index)
        return mplib.load_problem(tmp_path / "table.csv", "crop", **options)

    return written_and_read


@pytest.fixture
def trial():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(20, 4, (40, 3)), columns=["rain", "sun", "crop"]).round(1)
    return table.assign(wet=rng.integers(0, 2, 40))


@pytest.mark.parametrize("code", [-999, -99, 9999, -9, 1e30])
@pytest.mark.parametrize("column", ["rain", "crop"])
def test_a_code_is_refused_and_na_values_takes_it_out(load, trial, code, column):
    trial.loc[[3, 9], column] = code
    with pytest.raises(ValueError, match=rf"'{column}'.*na_values=\[\]"):
        load(trial)
    assert code in np.c_[load(trial, na_values=[])[:2]]
    with pytest.warns(UserWarning, match=f"'{column}'.*na_values"):
        load(trial, na_values="n.d.")
    with pytest.raises(ValueError, match=r"row 5.*is missing"):
        load(trial, na_values=code)
    with pytest.warns(UserWarning, match="left out 2 of 40"):
        assert len(load(trial, na_values=[str(code)], missing="drop")[1]) == 38


def test_words_can_be_codes_too(load, trial):
    trial = trial.astype(object).assign(site=["hill", "dale"] * 19 + ["n.d.", "-9"])
    trial.loc[0, "rain"] = "n.d."
    with pytest.warns(UserWarning, match="left out 3 of 40"):
        assert len(load(trial, na_values=["n.d.", -9], missing="drop")[2]) == 4
    with pytest.raises(ValueError, match="na_values must be"):
        load(trial, na_values={"rain": 1})


def test_honest_values_are_no_codes(load, trial):
    honest = trial.assign(
        amount=np.where(trial.wet, 0, 1000 + trial.rain),
        dose=[0, 1, 10, 100, 1000] * 8,
        grade=[-1, 0, 1, 2, 3] * 8,
        capped=trial.sun.clip(upper=22),
    )
    assert load(honest)[0].shape == (40, 7)


@pytest.mark.parametrize("label", ["Alle", "", None])
@pytest.mark.parametrize("kinds", [["sum"], ["mean"], ["sum", "mean"], ["mean", "sum"]])
def test_a_row_of_sums_is_left_out_and_one_of_means_is_named(load, trial, label, kinds):
    summaries = trial.agg(kinds).round(1).rename(index=lambda kind: label and f"{label} {kind}")
    table = pd.concat([trial.rename(index="plot {}".format), summaries]).assign(year=2020)
    with pytest.warns(UserWarning) as caught:
        assert len(load(table, index=label is not None)[1]) == 40 + ("mean" in kinds)
    said = " ".join(str(warning.message) for warning in caught)
    assert ("sums of the others, and is left out" in said) == ("sum" in kinds)
    assert ("means of the others, and is kept" in said) == ("mean" in kinds)


def test_a_row_with_most_of_the_sums_is_named_and_kept(load, trial):
    trial.loc[40] = trial.sum().mask(trial.columns == "sun", 20)
    with pytest.warns(UserWarning, match="row 42.*sums of most columns, but is kept"):
        assert len(load(trial)[1]) == 41


def test_sparse_counts_are_no_codes(load):
    rng = np.random.default_rng(1)
    counts = rng.poisson(0.05, (100, 800)) * rng.geometric(0.1, (100, 800))
    assert load(pd.DataFrame(counts).assign(crop=rng.normal(size=100)))[0].shape == (100, 800)


def test_ordinary_last_rows_stay(load):
    rng = np.random.default_rng(0)
    for rows in [5, 8, 30] * 30:
        values = rng.choice([rng.integers(0, 4, (rows, 3)), rng.normal(size=(rows, 3)).round(1)])
        with warnings.catch_warnings(action="ignore"):
            assert len(load(pd.DataFrame(values, columns=["a", "b", "crop"]))[1]) == rows


def test_header_0_is_refused(load, trial):
    with pytest.raises(ValueError, match="header=0 is ambiguous.*header=True"):
        load(trial, header=0)


def test_categories_are_coded_after_rows_are_dropped(trial, tmp_path):
    trial["site"] = ["moor"] * 18 + ["hill"] * 12 + ["dale"] * 10
    trial.loc[:17, "rain"] = np.nan
    trial.to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(UserWarning, match="left out 18"):
        loaded = read_problem(tmp_path / "a.csv", "crop", missing="drop")
    assert loaded.names[-1] == "site=dale" and loaded.references == {"site": "hill"}
    assert loaded.rows == list(range(18, 40))


@pytest.mark.parametrize(
    ("cells", "names", "ones"),
    [
        (["+", "+", "+", "-"], ["-"], 10),
        (["yes", "", "", ""], ["yes"], 10),
        (["x", "x", "x", ""], ["x"], 30),
        (["10-10-10", "10-10-10", "5-10-5", "20-20-20"], ["20-20-20", "5-10-5"], 20),
        (["K", "K", "Li", "Na"], ["Li", "Na"], 20),
        (["a", "a", "a", "b " * 50 + "c"], ["b " * 50 + "c"], 10),
        (["hill"] * 11 + ["Hill"] + ["dale"] * 7 + ["dale."], ["dale"], 16),
        (["AA"] * 12 + ["Aa"] * 7 + ["aa"], ["Aa", "aa"], 16),
        (["hill", "hill", "Hill", "dale"], ["Hill", "dale"], 20),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(rare spellings|a blank is read)")
def test_a_real_predictor_keeps_its_levels(load, trial, cells, names, ones):
    A, _, found = load(trial.assign(kind=np.resize(cells, 40)))
    assert found[3:] == [f"kind={name}" for name in names] and A[:, 3:].sum() == ones


def test_a_gap_in_a_category_counts_once_and_a_row_of_dashes_is_no_sample(load, trial):
    table = trial.astype(object).assign(site=[*"pqrs" * 9, "p", "q", "NA", "-"])
    units = pd.DataFrame([["-"] * 5], columns=table.columns)
    with pytest.warns(UserWarning) as caught:
        assert len(load(pd.concat([units, table]), missing="mean")[1]) == 40
    assert "taken as units" in str(caught[0].message) and "filled 2 cells" in str(caught[1].message)


@pytest.mark.parametrize("place", [0, 1, 2])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_a_stray_quotation_mark_loses_no_row(tmp_path, place, delimiter):
    def read(notes):
        rows = [["a", "y"], *([f"{k}.5", f"{k * k % 7}.25"] for k in range(20))]
        for k, row in enumerate(rows):
            row.insert(place, notes.get(k, f"n{k}"))
        (tmp_path / "t.txt").write_text("".join(delimiter.join(row) + "\n" for row in rows))
        with warnings.catch_warnings(action="ignore"):
            return mplib.load_problem(tmp_path / "t.txt", "y")

    for notes in ({9: '"big one'}, {9: '"', 10: '"'}, {9: '"', 15: '"'}):
        with pytest.raises(ValueError, match="row 10: a quotation mark"):
            read(notes)
    assert len(read({9: '"two\nlines, of 3"', 12: '5" pipe'})[1]) == 20


def test_parquet_keeps_its_declared_types(tmp_path, trial):
    codes = np.resize(["101", "101", "205"], 40)
    amounts = [Decimal(k) / 4 for k in range(40)]
    trial.assign(site=pd.Categorical(codes), lot=codes, cost=amounts).to_parquet(tmp_path / "t.pq")
    A, _, names = mplib.load_problem(tmp_path / "t.pq", "crop")
    assert names[3:] == ["site=205", "lot=205", "cost"] and A[-1, -1] == 9.75


def test_a_label_column_may_have_a_blank(load, trial):
    trial.insert(0, "plot", [f"p{k}" if k != 7 else "" for k in range(40)])
    with pytest.warns(UserWarning, match="labels the rows"):
        assert load(trial)[2] == ["rain", "sun", "wet"]


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|.", " .", ",,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    extras=st.sets(st.sampled_from(["title", "index", "category", "gzip"])),
)
def test_a_table_reads_back_from_any_dialect(
    tmp_path_factory, seed, marks, encoding, newline, quoting, extras
):
    rng, (delimiter, decimal) = np.random.default_rng(seed), marks
    m, n = rng.integers(6, 30), rng.integers(2, 7)
    values = (rng.normal(size=(m, n + 1)) * 10.0 ** rng.integers(0, 5, n + 1)).round(4)
    names = rng.permutation(["größe", "dose, mg", "a;b", "温度", 'say "x"', "pH", "w h"])[
        :n
    ].tolist()
    rows = [[*names, "y"], *([f"{x:.4f}".replace(".", decimal) for x in row] for row in values)]
    A = values[:, :-1]
    if "category" in extras:
        levels = ["site", *(["hill", "hill", "dale"] * m)[:m]]
        rows = [[*row, level] for row, level in zip(rows, levels, strict=True)]
        A, names = np.c_[A, np.array(levels[1:]) == "dale"], [*names, "site=dale"]
    if "index" in extras and delimiter != " ":
        rows = [[f"s{k}" if k else "", *row] for k, row in enumerate(rows)]
    text = io.StringIO()
    text.write(f"Trial{newline}{newline}" if "title" in extras else "")
    csv.writer(text, delimiter=delimiter, lineterminator=newline, quoting=quoting).writerows(rows)
    path = tmp_path_factory.mktemp("dialect") / ("a.csv.gz" if "gzip" in extras else "a.csv")
    path.write_bytes(
        (gzip.compress if "gzip" in extras else bytes)(text.getvalue().encode(encoding))
    )

    found = mplib.load_problem(path, "y")
    assert (
        np.array_equal(found[0], A)
        and np.array_equal(found[1], values[:, -1])
        and found[2] == names
    )


@pytest.mark.parametrize(
    "column", [[95.5, 105, 120.5] + [190.5] * 3, [1200, 3400, 8100, 15000, 950, 2_161_000]]
)
def test_a_level_of_a_design_or_a_large_town_is_no_code(tmp_path, column):
    table = pd.DataFrame({"size": np.tile(column, 10), "y": np.sin(np.arange(60))})
    table.to_csv(tmp_path / "t.csv", index=False)
    assert mplib.load_problem(tmp_path / "t.csv", "y")[0].max() == column[-1]


def test_a_marker_in_the_target_is_answered_with_na_values(tmp_path):
    (tmp_path / "t.csv").write_text(
        "x,y\n" + "".join(f"{k}.5,{k % 3}.25\n" for k in range(9)) + "2,***\n"
    )
    with pytest.raises(ValueError, match="na_values") as refusal:
        mplib.load_problem(tmp_path / "t.csv", "y")
    assert "drop=" not in str(refusal.value)
    with pytest.raises(ValueError, match="drop="):
        mplib.load_problem(tmp_path / "t.csv", "x")


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        (["Ünï ÇÅ ñ", "😀", "y"], "utf-8"),
        (["cafe\u0301", "µ", "y"], "utf-16-be"),
        (["año", "°C", "y"], "cp1252"),
    ],
)
def test_names_come_out_right_in_each_encoding(tmp_path, names, encoding):
    rows = "".join(f"{i * 1.37:.2f},{i * 7 % 5},{i * 0.3:.1f}\n" for i in range(20))
    (tmp_path / "a.csv").write_bytes(f"{','.join(names)}\n{rows}".encode(encoding))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        *_, read = mplib.load_problem(tmp_path / "a.csv", names[2])
    assert read == [unicodedata.normalize("NFC", name) for name in names[:2]]
    assert [encoding in str(each.message) for each in caught] == [True] * ("cp" in encoding)
