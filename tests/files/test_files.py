import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse
from sklearn.datasets import dump_svmlight_file

import mplib

TABLE = pd.DataFrame(
    {
        "größe": [0.5, -1.25, 3.0, 1234.5],
        "$x_1": [7.5, 0.125, -2.5, 4.5],
        "=A1": [1e-7, 2.5, 3.5, -4.5],
        "y": [1.5, -2.25, 0.75, 8.0],
    }
)
X, Y, CSV = TABLE.drop(columns="y"), TABLE.y, TABLE.to_csv(index=False, lineterminator="\n")
GERMAN = TABLE.to_csv(index=False, sep=";", decimal=",")


def write(folder, content, name="data.csv"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def assert_clean(loaded, named=True):
    assert np.array_equal(loaded[0], X)
    assert np.array_equal(loaded[1], Y)
    assert loaded[2] == (list(X) if named else ["x0", "x1", "x2"])


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        *(CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        CSV.replace("\n", "\r"),
        CSV.replace("\n", ",,\r\n\r\n"),
        CSV.replace(",", "\t"),
        CSV.replace(",", "   "),
        CSV.replace(",", ", ").replace("-1", "−1"),
        CSV.replace("1234.5", '"1,234.5"'),
        "Results, March 2024\n2024\n,,,\n" + CSV,
        "# " + CSV.replace(",", " "),
        GERMAN,
        "sep=;\n" + GERMAN.replace("1234,5", "1.234,5"),
        TABLE.to_csv(index=False, sep="\t", decimal=","),
        TABLE.to_csv(),
        TABLE.rename_axis("Unnamed: 0").reset_index().to_csv(),
        TABLE.set_axis(list("abcd")).to_csv(quoting=2),
        TABLE.set_axis(list("1234")).to_csv(sep=" ", quoting=2, index_label=False),
    ],
)
def test_tables_as_people_save_them(tmp_path, content):
    assert_clean(mplib.load_problem(write(tmp_path, content), "y"))


def test_what_is_guessed_or_left_out_is_said(tmp_path):
    with pytest.warns(UserWarning, match="cp1252"):
        assert_clean(mplib.load_problem(write(tmp_path, GERMAN.encode("cp1252")), "y"))
    with pytest.warns(UserWarning, match="labels the rows"):
        assert_clean(mplib.load_problem(write(tmp_path, TABLE.rename_axis("id").to_csv()), "y"))


@pytest.mark.parametrize(
    "vector",
    [
        Y.to_csv(),
        Y.to_csv(index=False),
        Y.to_csv(index=False, header=False),
        Y.rename(None).to_csv(),
        Y.rename(None).to_csv(index=False),
        Y.to_csv(index=False, sep=";", decimal=","),
        Y.to_csv(index=False, header=False, sep=";", decimal=","),
        Y.set_axis(list("1234")).to_csv(sep=" ", quoting=2, index_label=False),
        "1.5,-2.25,0.75,8",
        "y;1,5;-2,25;0,75;8\n",
        "Yield in 2024\n\ny\n1.5\n-2.25\n0.75\n8\n",
    ],
)
def test_y_in_a_second_file(tmp_path, vector):
    matrix = write(tmp_path, X.to_csv(index=False))
    assert_clean(mplib.load_problem(matrix, str(write(tmp_path, vector, "y.txt"))))


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("title", ["", "My matrix\n"])
def test_a_matrix_without_names(tmp_path, index, title):
    vector = write(tmp_path, Y.to_csv(), "y.csv")
    numbered = title + pd.DataFrame(X.to_numpy()).to_csv(index=index)
    assert np.array_equal(mplib.load_problem(write(tmp_path, numbered), vector)[0], X)
    bare = write(tmp_path, title + TABLE.to_csv(index=index, header=False))
    assert_clean(mplib.load_problem(bare, -1, index=index or None), named=False)


def test_workbooks(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Notes": ["none"]}).to_excel(book, sheet_name="about", index=False)
        TABLE.to_excel(book, sheet_name="first", startrow=2, startcol=1)
        book.sheets["first"]["A1"] = "A title"
    assert_clean(mplib.load_problem(path, "y"))
    with pd.ExcelWriter(path, mode="a") as book:
        TABLE.to_excel(book, sheet_name="second", index=False)
    with pytest.raises(ValueError, match="sheet="):
        mplib.load_problem(path, "y")
    assert_clean(mplib.load_problem(path, "y", sheet="second"))


def test_binary_formats(tmp_path):
    A, y = X.to_numpy(), Y.to_numpy()
    np.save(tmp_path / "A.npy", A)
    np.save(tmp_path / "y.npy", y[None])
    sparse.save_npz(tmp_path / "sparse.npz", sparse.csr_array(A))
    for name in ("A.npy", "sparse.npz"):
        assert_clean(mplib.load_problem(tmp_path / name, tmp_path / "y.npy"), named=False)
    np.savez(tmp_path / "both.npz", A=A, y=y, Y=A, names=list(X))
    assert_clean(mplib.load_problem(tmp_path / "both.npz", "y"))
    io.savemat(tmp_path / "both.mat", {"M": sparse.csc_array(A), "b": y, "note": "text"})
    assert_clean(mplib.load_problem(tmp_path / "both.mat", "b"), named=False)
    assert_clean(mplib.load_problem(tmp_path / "both.mat"), named=False)


def test_pickles_are_refused(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}, {}]))
    with pytest.raises(ValueError, match="never loaded"):
        mplib.load_problem(tmp_path / "objects.npy", 0)


@pytest.mark.parametrize(
    ("content", "target", "message"),
    [
        (CSV.replace("0.125", ""), "y", "row 3, column 2 .*missing"),
        (CSV.replace("0.125", "NaN"), "y", "row 3, column 2 .*missing"),
        (CSV.replace(",8.0", ""), "y", "row 5, column 4 .*missing"),
        (CSV.replace("0.125", "1_000"), "y", "row 3, column 2 .*'1_000'"),
        (CSV.replace("7.5", "oops"), "y", "row 2, column 2 .*'oops'"),
        (CSV.replace("0.5,", "oops,"), "y", "row 2, column 1 .*'oops'"),
        (CSV.replace("0.125", "0,125"), "y", "row 3, column 5: .*outside"),
        (GERMAN.replace("0,125", "0.125"), "y", "row 3, column 2 .*decimal mark"),
        ("a\ty\n1,234\t2\n5,678\t3\n", "y", "row 2, column 1 .*could be 1.234 or 1234"),
        ("a;y\n1.234;2\n5;3\n", "y", "row 2, column 1 .*could be"),
        ("1,x,3\n4,5,6\n7,8,9\n", 0, "row 1, column 2: 'x'"),
        ("x,2,3\n4,5,6\n7,8,9\n", 0, "row 1, column 1"),
        (",2,3\n4,5.5,6\n7,8,9\n", 0, "row 1, column 1.*missing"),
        ("NA,NA,NA\n4,5,6\n7,8,9\n", 0, "row 1, column 1.*missing"),
        ("1\n4,5,6\n7,8,9\n", 0, "row 1, column 2.*missing"),
        ("0,1,2\n1,0,2\n2,2,0\n", 0, "row 1, column 1.*header=True"),
        ("0,5,6\n1,7,3\n2,8,9\n", 2, "row 1, column 1.*index=True"),
        (",a,y\np,1,2\nq,3,4\nTotal,4,6\n", "y", "row 4, column 1.*not a sample"),
        ("y,a,y\n5,2,3\n4,5,6\n", "y", "fits the columns"),
        (CSV, "yy", "Did you mean 'y'"),
        ("", "y", "holds no table"),
    ],
)
def test_doubts_name_the_file_row_and_column(tmp_path, content, target, message):
    with pytest.raises(ValueError, match=f"data.csv.*{message}"):
        mplib.load_problem(write(tmp_path, content), target)


def test_two_files_must_list_the_same_samples(tmp_path):
    matrix = write(tmp_path, X.to_csv())
    with pytest.raises(ValueError, match="different orders"):
        mplib.load_problem(matrix, write(tmp_path, Y[::-1].to_csv(), "y.csv"))
    with pytest.raises(ValueError, match="4 rows of numbers, but .* 3 values"):
        mplib.load_problem(matrix, write(tmp_path, Y[:3].to_csv(), "y.csv"))


def test_the_saved_solution_is_exact_and_holds_no_formula(tmp_path):
    choice = mplib.select_support(mplib.support_tiling(X, Y, 2), 1)
    mplib.save_solution(tmp_path / "out.csv", choice, list(X))
    saved = pd.read_csv(tmp_path / "out.csv", dtype={"u": object, "v": object})
    assert list(saved.name) == ["größe", "$x_1", "'=A1"]
    assert np.array_equal(saved[["u", "v"]].astype(float).T, [choice.u, choice.v])


def test_a_position_may_be_text_and_a_name_may_have_any_case(tmp_path):
    bare = write(tmp_path, "7.5,2,3.5\n1.5,0.5,9\n2.5,8,1\n")
    assert (
        list(mplib.load_problem(bare, "2")[1])
        == list(mplib.load_problem(bare, "-1")[1])
        == [3.5, 9, 1]
    )
    assert_clean(mplib.load_problem(write(tmp_path, CSV), "Y"))


def test_numbers_in_a_workbook_have_no_decimal_mark(tmp_path):
    TABLE.astype(object).replace(7.5, "7,5").to_excel(tmp_path / "book.xlsx", index=False)
    for decimal in (",", None):
        assert_clean(mplib.load_problem(tmp_path / "book.xlsx", "y", decimal=decimal))


def test_a_formula_that_gives_nothing_is_an_empty_cell(tmp_path):
    TABLE.to_excel(plain := tmp_path / "plain.xlsx", index=False)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(tmp_path / "book.xlsx", "w") as book:
        for name in source.namelist():
            blank = b'<row r="6"><c r="A6" t="str"><f>""</f><v></v></c></row></sheetData>'
            book.writestr(name, source.read(name).replace(b"</sheetData>", blank))
    assert_clean(mplib.load_problem(tmp_path / "book.xlsx", "y"))


@pytest.mark.parametrize("labels", [list("bcde"), [11, 12, 13, 15]])
def test_two_files_with_other_samples_are_refused(tmp_path, labels):
    matrix = write(
        tmp_path, X.set_axis(list("abcd") if labels[0] == "b" else range(11, 15)).to_csv()
    )
    with pytest.raises(ValueError, match=f"only the second .*{labels[-1]}"):
        mplib.load_problem(matrix, write(tmp_path, Y.set_axis(labels).to_csv(), "y.csv"))


@pytest.mark.parametrize(
    "names",
    [np.arange(900, 916, 2), np.geomspace(4000, 400, 8), [5821, 77, 903, 410, 12, 66, 98, 31]],
)
def test_a_header_of_numbers_is_not_taken_as_a_sample(tmp_path, names):
    spectra = np.random.default_rng(0).uniform(size=(10, 8))
    path = write(tmp_path, pd.DataFrame(spectra, columns=names).to_csv(index=False))
    with pytest.raises(ValueError, match="header=True"):
        mplib.load_problem(path, 0)
    assert np.array_equal(mplib.load_problem(path, 0, header=True)[0], spectra[:, 1:])
    assert len(mplib.load_problem(path, 0, header=False)[0]) == 11


@pytest.mark.parametrize("written", ["(2.5)", "2.5-", "－２．５"])
def test_other_ways_to_write_a_negative(tmp_path, written):
    assert_clean(mplib.load_problem(write(tmp_path, CSV.replace("-2.5", written)), "y"))


def test_categories_are_encoded_and_the_rest_is_left_out(tmp_path):
    site, days = ["hill", "dale", "hill", "dale"], pd.date_range("2024-03-01", periods=4)
    wider = TABLE.assign(site=site, wet=[True, False] * 2, day=days, note=list("wxyz"), id=range(4))
    wider.to_parquet(tmp_path / "data.parquet")
    head, rest = wider.to_csv(index=False).split("\n", 1)
    for path in (write(tmp_path, f"{head}\ncm,kg,%,t/ha,,,,,\n{rest}"), tmp_path / "data.parquet"):
        with pytest.warns(UserWarning) as caught:
            A, y, names = mplib.load_problem(path, "y", drop="id")
        assert names == [*X, "site=hill", "wet"] and np.array_equal(y, Y)
        assert np.array_equal(A, np.c_[X, [1, 0, 1, 0], [1, 0, 1, 0]])
        said = " ".join(str(warning.message) for warning in caught)
        assert "'day' holds dates" in said and "'note' holds free text" in said


def test_missing_values_need_a_decision(tmp_path):
    path = write(tmp_path, CSV + "NA,1,1,1\n1,1,1,\n")
    with pytest.raises(ValueError, match="missing="):
        mplib.load_problem(path, "y")
    with pytest.warns(UserWarning, match="left out 2 of 6"):
        assert_clean(mplib.load_problem(path, "y", missing="drop"))
    with pytest.warns(UserWarning, match="filled 1"):
        assert mplib.load_problem(path, "y", missing="mean")[0][4, 0] == X.iloc[:, 0].mean()


def test_samples_in_columns_and_one_of_several_responses(tmp_path):
    labelled = TABLE.set_axis(list("pqrs"))
    assert_clean(mplib.load_problem(write(tmp_path, labelled.T.to_csv()), "y", transpose=True))
    matrix = write(tmp_path, labelled[list(X)].T.to_csv())
    for responses in (labelled, labelled.T):
        second = write(tmp_path, responses.to_csv(), "Y.csv")
        assert_clean(mplib.load_problem(matrix, second, target_column="y", transpose=True))
    with pytest.raises(ValueError, match="target_column="):
        mplib.load_problem(matrix, second, transpose=True)


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz", "zip"])
def test_compressed_files_open_within_the_limit(tmp_path, monkeypatch, suffix):
    TABLE.to_csv(path := tmp_path / f"data.csv.{suffix}", index=False)
    assert_clean(mplib.load_problem(path, "y"))
    pd.DataFrame(np.zeros((4000, 10))).to_csv(path)
    monkeypatch.setattr(mplib.limits, "max_entries", 1000)
    with pytest.raises(mplib.LimitError, match="unpacks"):
        mplib.load_problem(path, 0)


def test_structs_pandas_archives_and_sparse_text_formats(tmp_path):
    A, y = X.to_numpy(), Y.to_numpy()
    io.savemat(tmp_path / "struct.mat", {"trial": {"X": A, "y": y}})
    assert_clean(mplib.load_problem(tmp_path / "struct.mat", "trial.y"), named=False)
    np.savez(tmp_path / "pandas.npz", A=X, y=Y, names=X.columns.to_numpy(dtype=object))
    with pytest.warns(UserWarning, match="'names' is left out"):
        assert_clean(mplib.load_problem(tmp_path / "pandas.npz", "y"), named=False)
    io.mmwrite(tmp_path / "data.mtx", sparse.coo_array(TABLE.to_numpy()))
    assert_clean(mplib.load_problem(tmp_path / "data.mtx", -1), named=False)
    dump_svmlight_file(A, y, str(tmp_path / "sparse"), zero_based=False)
    assert_clean(mplib.load_problem(tmp_path / "sparse"), named=False)


@pytest.mark.parametrize("missing", ["drop", "mean"])
def test_the_column_with_the_gaps_is_named(tmp_path, missing):
    (tmp_path / "a.csv").write_text("a,seldom,y\n1,,2\n2,,5\n4,7,1\n,9,3\n8,3,\n5,1,7\n")
    with pytest.warns(UserWarning, match=r"target has 1 missing.* 'seldom' \(2\), 'a' \(1\)"):
        mplib.load_problem(tmp_path / "a.csv", "y", missing=missing)


@pytest.mark.parametrize("labels", [("", "", ""), ("p,", "q,", "r,")])
def test_an_error_names_a_column_as_drop_takes_it(tmp_path, labels):
    rows = zip(labels, ["1.5,2.5,7.1", "2.1,?,6.3", "0.4,1.2,5.5"], strict=True)
    (path := tmp_path / "a.csv").write_text("\n".join(map("".join, rows)))
    options = {"target": 2, "header": False, "index": bool(labels[0])}
    with pytest.raises(ValueError, match="'x1'"):
        mplib.load_problem(path, **options)
    assert mplib.load_problem(path, drop="x1", **options)[2] == ["x0"]
