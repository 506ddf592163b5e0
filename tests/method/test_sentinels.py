"""Tables whose numbers are not all measurements, and random tables in random dialects."""

import csv
import gzip
import io
import warnings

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


@pytest.mark.parametrize("code", [-999, -200, 9999, -1, 1e30])
@pytest.mark.parametrize("column", ["rain", "crop"])
def test_a_code_warns_and_na_values_takes_it_out(load, trial, code, column):
    trial.loc[[3, 9], column] = code
    with pytest.warns(UserWarning, match=f"'{column}'.*na_values"):
        load(trial)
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
@pytest.mark.parametrize("kinds", [["sum"], ["mean"], ["sum", "mean"]])
def test_summaries_are_left_out_whatever_their_label(load, trial, label, kinds):
    summaries = trial.agg(kinds).round(1).rename(index=lambda kind: label and f"{label} {kind}")
    table = pd.concat([trial.rename(index="plot {}".format), summaries]).assign(year=2020)
    with pytest.warns(UserWarning, match="sums or means"):
        assert np.array_equal(load(table, index=label is not None)[1], trial.crop)


def test_ordinary_last_rows_stay(load):
    rng = np.random.default_rng(0)
    for rows in [5, 8, 30] * 30:
        values = rng.choice([rng.integers(0, 4, (rows, 3)), rng.normal(size=(rows, 3)).round(1)])
        with warnings.catch_warnings(action="ignore"):
            assert len(load(pd.DataFrame(values, columns=["a", "b", "crop"]))[1]) == rows


def test_header_0_warns_and_keeps_its_meaning(tmp_path):
    np.savetxt(tmp_path / "a.csv", np.random.default_rng(0).normal(size=(6, 3)), delimiter=",")
    with pytest.warns(UserWarning, match="header=0 is taken as False"):
        assert len(mplib.load_problem(tmp_path / "a.csv", 2, header=0)[1]) == 6


def test_categories_are_coded_after_rows_are_dropped(trial, tmp_path):
    trial["site"] = ["moor"] * 18 + ["hill"] * 12 + ["dale"] * 10
    trial.loc[:17, "rain"] = np.nan
    trial.to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(UserWarning, match="left out 18"):
        loaded = read_problem(tmp_path / "a.csv", "crop", missing="drop")
    assert loaded.names[-1] == "site=dale" and loaded.references == {"site": "hill"}
    assert loaded.rows == list(range(18, 40))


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
    with pytest.raises(ValueError, match="na_values"):
        mplib.load_problem(tmp_path / "t.csv", "y")
