"""A file as people save it gives the same evidence as a clean one, or an error that names the cause."""

import gzip

import pandas as pd
import pytest

import ignorance_opt as ig

CLEAN = "yi,vi,income,town\n-0.5,0.25,1200.5,Zürich\n0.125,0.5,,Bern\n1.5,0.75,900,Zürich\n2,1,15,Bern\n"
COMMAS = CLEAN.replace(",", ";").replace(".", ",")
pytestmark = pytest.mark.filterwarnings("ignore::ignorance_opt.DataWarning")


def read(folder, content, covariates=("income", "town"), **options):
    (folder / "data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return ig.Evidence.from_table(folder / "data.csv", "yi", "vi", covariates, **options)


def assert_clean(evidence):
    assert evidence.effect[:, 0].tolist() == [-0.5, 0.125, 1.5, 2]
    assert evidence.variance[:, 0].tolist() == [0.25, 0.5, 0.75, 1]
    assert evidence.matrix.tolist() == [[1200.5, 0, 1], [900, 1, 0], [900, 0, 1], [15, 0, 0]]
    assert [level.casefold() for level in evidence.encoding.covariates[1].levels] == ["bern", "zürich"]


VARIANTS = {
    "clean": CLEAN,
    **{codec: CLEAN.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "gzip": gzip.compress(CLEAN.encode()),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": COMMAS,
    "thousands": COMMAS.replace("1200", "1.200"),
    "quoted thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "declared delimiter": "sep=;\r\n" + COMMAS.replace("\n", "\r\n"),
    "title": "Table 2, effects by town\n\n" + CLEAN,
    "padded title": "Table 2,,,\n,,,\n" + CLEAN + ",,,\nSource: our survey,,,\n",
    "totals": CLEAN + "Total,2.5,2115.5,\n",
    "empty rows": CLEAN.replace("\n", "\n\n"),
    "spaces and case": CLEAN.replace("yi,vi", " YI , Vi ").replace("900,Zürich", " 900 , ZÜRICH "),
    "decomposed accent": CLEAN.replace("900,Zü", "900,Zu\u0308"),
    "minus sign": CLEAN.replace("-", "\u2212"),
    **{f"missing as {word}": CLEAN.replace(",,", f",{word},") for word in ("NA", "n/a", ".", "#N/A", "NULL", "-")},
}


@pytest.mark.parametrize("name", VARIANTS)
def test_text_files(name, tmp_path):
    assert_clean(read(tmp_path, VARIANTS[name]))


@pytest.mark.parametrize("kind", ["dta", "xlsx", "parquet"])
def test_other_formats(kind, tmp_path):
    pytest.importorskip({"dta": "pandas", "xlsx": "openpyxl", "parquet": "pyarrow"}[kind])
    read(tmp_path, CLEAN)
    frame, path = pd.read_csv(tmp_path / "data.csv").astype({"town": "category"}), tmp_path / f"data.{kind}"
    {
        "dta": lambda: frame.to_stata(path, version=118),
        "xlsx": lambda: frame.to_excel(path, startrow=2, startcol=1, index=False),
        "parquet": lambda: frame.to_parquet(path),
    }[kind]()
    assert_clean(ig.Evidence.from_table(path, "yi", "vi", ["income", "town"]))
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(ig.InputError, match="damaged"):
        ig.Evidence.from_table(path, "yi", "vi", ["income"])


def test_several_sheets_need_a_name(tmp_path):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for name, value in (("first", 1), ("second", 2)):
            pd.DataFrame({"yi": [value], "vi": 1, "x": 0}).to_excel(book, sheet_name=name, index=False)
    with pytest.raises(ig.InputError, match="first, second"):
        ig.Evidence.from_table(tmp_path / "book.xlsx", "yi", "vi", ["x"])
    assert ig.Evidence.from_table(tmp_path / "book.xlsx", "yi", "vi", ["x"], sheet="second").effect[0] == 2


@pytest.mark.parametrize(
    ("others", "levels"), [(("KE", "ZA"), ("KE", "NA", "ZA")), (("red", "blue"), ("blue", "red", None))]
)
def test_na_is_a_country_only_among_codes(others, levels, tmp_path):
    text = "yi,vi,where\n" + "".join(f"1,1,{name}\n" for name in (*others, "NA"))
    assert read(tmp_path, text, ["where"]).encoding.covariates[0].levels == levels


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("900", "about 900"), r"'about 900' in row 3 \(line 4"),
        (CLEAN.replace("1.5,", "Inf,"), "'yi' is infinite in row 3"),
        (CLEAN.replace("0.75", "-0.75"), "'vi' is negative in row 3"),
        (COMMAS.replace("0,75", "0.75"), "mixes decimal marks"),
        ("yi;vi;income;town\n1,250;2;3;a\n", "ambiguous.*--decimal"),
        (CLEAN + "1,2,3,Basel,Stadt\n", "Line 6.*5 fields"),
        (CLEAN.replace("900,", '900,"'), "quotation mark"),
        (CLEAN.replace("town", "income"), "2 columns are named"),
        ("yi,vi,income,town\n", "no rows"),
        (CLEAN.encode().replace(b"15,Bern", b"15,B\xe9rn"), "stray byte on line 5"),
        ("", "empty"),
        (bytes(range(256)) * 3, "not a text table"),
    ],
)
def test_faults_are_named(content, message, tmp_path):
    with pytest.raises(ig.InputError, match=message):
        read(tmp_path, content)


def test_options_settle_ambiguity(tmp_path):
    evidence = read(tmp_path, "yi;vi;income;town\n1,250;2;3;Тверь\n".encode("cp1251"), decimal=",", encoding="cp1251")
    assert evidence.effect[0] == 1.25 and evidence.X["town"][0] == "Тверь"


def texts(folder, cells, delimiter=","):
    """Each cell in quotes as it stands, on every other row."""
    rows = [["yi", "vi", "note", "x"]]
    for cell in cells:
        rows += [["1", "1", f'"{cell}"', "0"], ["2", "1", '"ok"', "0"]]
    return read(folder, "".join(delimiter.join(row) + "\n" for row in rows), ["note"]).X["note"].tolist()[::2]


@pytest.mark.parametrize("delimiter", "\t,")
@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (['2\\"', '3\\"'], ['2"', '3"']),
        (['a \\"b\\", c', "C:\\\\", ""], ['a "b", c', "C:\\", None]),
        (['2\\"', "C:\\data"], ['2"', "C:\\data"]),
        (["C:\\", "\\\\host\\"], ["C:\\", "\\\\host\\"]),
        (["C:\\", 'a ""b""', "two\nlines, a, b, c"], ["C:\\", 'a "b"', "two lines, a, b, c"]),
    ],
)
def test_a_backslash_escapes_a_quote_only_in_files_that_are_written_so(written, meant, delimiter, tmp_path):
    assert [cell if isinstance(cell, str) else None for cell in texts(tmp_path, written, delimiter)] == meant


def test_two_stray_quotes_swallow_no_rows(tmp_path):
    with pytest.raises(ig.InputError, match="quotation mark on line 2"):
        read(tmp_path, CLEAN.replace("Zürich", '"Zürich'))


@pytest.mark.parametrize(
    "extra",
    [
        ["Effect,Variance,Income?,Town?,Begun", ",".join(['"{""ImportId"":""QID1""}"'] * 5)],
        [",".join(["{'ImportId': 'QID1'}"] * 5)],
        ["Effect,Variance,Income?,Town?,Start Date"],
    ],
)
def test_the_extra_header_rows_of_qualtrics(extra, tmp_path):
    header, *rows = CLEAN.splitlines()
    evidence = read(tmp_path, "\n".join([f"{header},StartDate", *extra, *(f"{row},2024-01-31" for row in rows)]))
    assert_clean(evidence)
    assert evidence.notes[-1].startswith(f"Skipped {len(extra)} row")


@pytest.mark.parametrize(
    ("effect", "cells", "options", "expected", "note"),
    [
        ("0.5", ["1", "1,3", "2,12"], {}, ["1", "1,3", "2,12"], "were read as answers"),
        ("1", ["1", "1,3", "2,12"], {"decimal": "."}, ["1", "1,3", "2,12"], "were read as answers"),
        ("0,5", ["1", "3,1", "1,2,5"], {}, ["1", "3,1", "1,2,5"], "were read as answers"),
        ("1", ["1", "1,3", "2,12"], {}, [1, 1.3, 2.12], "were read as numbers"),
        ("0.5", ["1", "3,1", "2,5"], {}, [1, 3.1, 2.5], "were read as numbers"),
        ("0.5", ["1", "0,5", "2,5"], {}, [1, 0.5, 2.5], "were read as numbers"),
        ("0,5", ["1", "1,3", "2,12"], {}, [1, 1.3, 2.12], None),
        ("1", ["1", "1,3", "2,12"], {"decimal": ","}, [1, 1.3, 2.12], None),
        ("0.5", ["0,5", "1,3", "2,05"], {}, [0.5, 1.3, 2.05], None),
        ("0.5", ["1", "1,300", "2,500"], {}, [1, 1300, 2500], None),
    ],
)
def test_select_all_answers_and_decimal_commas(effect, cells, options, expected, note, tmp_path):
    evidence = read(tmp_path, "yi,vi,aid\n" + "".join(f'"{effect}",1,"{cell}"\n' for cell in cells), ["aid"], **options)
    assert evidence.X["aid"].tolist() == expected
    assert [note in said for said in evidence.notes] == ([True] if note else [])


@pytest.mark.parametrize("unanswered", ["-99", "999"])
def test_a_code_for_no_answer_does_not_hide_select_all_answers(unanswered, tmp_path):
    evidence = read(tmp_path, f'yi,vi,aid\n0.5,1,"1,3"\n1.5,1,{unanswered}\n2.5,1,1\n', ["aid"])
    assert evidence.X["aid"].tolist() == ["1,3", unanswered, "1"]


def test_decimal_commas_between_semicolons_stay_numbers_beside_a_column_with_points(tmp_path):
    assert read(tmp_path, "yi;vi;x;part\n0,2;1;1,5;1.2\n0,3;1;2,5;1.3\n", ["x"]).X["x"].tolist() == [1.5, 2.5]


def test_select_all_answers_do_not_set_the_decimal_mark_of_other_columns(tmp_path):
    evidence = read(tmp_path, 'yi,vi,aid,dose\n1,1,"1,3",1.250\n2,1,2,2.500\n', ["dose"])
    assert evidence.X["dose"].tolist() == [1.25, 2.5]
    assert read(tmp_path, "yi;vi;aid\n1;1;1,3\n2;1;2\n", ["aid"]).X["aid"].tolist() == [1.3, 2]
