"""The files of R, Stata, SPSS and SAS. Those of R were made by r/make.R."""

import gzip
import struct
from pathlib import Path

import pandas as pd
import pytest

import ignorance_opt as ig

R = Path(__file__).parent / "r"
TOWNS = ["город", "село"]
DAYS = [*pd.to_datetime(["2020-01-01", "2020-01-02"]), None, pd.Timestamp("2020-01-04")]
MOMENTS = [*pd.to_datetime(["2020-01-01 09:30", "2020-01-02 18:00"]), None, pd.Timestamp("2020-01-04")]
PLAIN = {
    "factor": ["north", "south", None, "east"],
    "ordered": ["low", "high", None, "low"],
    "logical": ["True", "False", None, "True"],
    "integer": [7, -2, None, 0],
    "text": ["a", "Zürich", None, "a"],
    "date": DAYS,
    "moment": MOMENTS,
}
COLUMNS = {
    **PLAIN,
    **{f"Hmisc {name}": values for name, values in PLAIN.items()},
    "haven": ["yes", "no", None, "yes"],
    "haven text": ["male", "female", None, "male"],
    "NA level": PLAIN["factor"],
    "as is": PLAIN["text"],
    "IDate": DAYS,
    "POSIXlt": MOMENTS,
    "scaled": [-1, 0, None, 1],
    "matrix.a": [1, 2, 3, 4],
    "matrix.b": [5, 6, 7, 8],
    "nested.a": [4, 3, 2, 1],
    "from integers": [10, 25, None, 10],
    "singles": [1.5, 2, None, 4],
}
pytestmark = pytest.mark.filterwarnings("error::ignorance_opt.DataWarning", "ignore:.*(is missing in|looks ordered)")


def column(path, name="z", **options):
    return ig.Evidence.from_table(path, "y", "v", [name], **options).X[name]


@pytest.fixture
def r_files():
    pytest.importorskip("rdata")
    return R


def test_r_columns_of_every_class(r_files):
    table = ig.Evidence.from_table(r_files / "columns.rds", "y", "v", list(COLUMNS)).X
    assert table.astype(object).where(table.notna(), None).to_dict("list") == COLUMNS
    assert table["Hmisc ordered"].cat.ordered and table["Hmisc ordered"].cat.categories.tolist() == ["low", "high"]


@pytest.mark.parametrize("name", ["ascii.rds", "list.rds", "data_table.rds", "tibble.rds", "workspace.rda"])
def test_the_data_frame_is_found_among_other_r_objects(name, r_files):
    assert column(r_files / name).tolist() == [1, 1, 2, 3]


def test_r_objects_that_cannot_be_read_are_named(r_files):
    with pytest.warns(ig.DataWarning, match="Skipped the column 'several'"):
        assert column(r_files / "list_column.rds").tolist() == [1, 1, 2, 3]
    with pytest.raises(ig.InputError, match=r"RAW.*saveRDS"):
        column(r_files / "raw.rda")


def test_the_code_page_of_an_r_file(r_files, tmp_path):
    assert column(r_files / "cp1251.rds", encoding="cp1251").tolist() == TOWNS
    with pytest.warns(ig.DataWarning, match="read as Windows-1252"):
        column(r_files / "cp1251.rds")
    old = gzip.decompress((r_files / "cp1251.rds").read_bytes())
    (tmp_path / "a.rds").write_bytes(b"X\n\0\0\0\3" + old[6:14] + b"\0\0\0\6CP1251" + old[14:])  # Format 3 records it.
    assert column(tmp_path / "a.rds").tolist() == TOWNS


def old_stata(path, texts, codec, version=117):
    """The texts are value labels in `z`, and strings in a column that has the first of them as its name."""
    raw = [text.encode(codec).decode("latin-1") for text in texts]
    frame = pd.DataFrame({"y": [0, 1], "v": 0.1, "z": pd.Categorical(raw), "QQQQQQQQQQQQ": raw})
    frame.to_stata(path, version=version, write_index=False)
    path.write_bytes(path.read_bytes().replace(b"Q" * 12, texts[0].encode(codec).ljust(12, b"\0")))
    return path


@pytest.mark.parametrize("version", [114, 117])
@pytest.mark.parametrize(
    ("codec", "texts"), [("cp1251", TOWNS), ("gb2312", ["城市", "农村"]), ("cp1252", ["Don\u2019t", "Sí"])]
)
def test_the_code_page_of_an_old_stata_file(codec, texts, version, tmp_path):
    path = old_stata(tmp_path / "a.dta", texts, codec, version)
    assert column(path, encoding=codec).tolist() == column(path, texts[0], encoding=codec).tolist() == texts


def test_an_old_stata_file_with_no_encoding_or_a_wrong_one(tmp_path):
    assert column(old_stata(tmp_path / "a.dta", TOWNS, "utf-8")).tolist() == TOWNS
    path = old_stata(tmp_path / "a.dta", ["Don\u2019t", "Yes"], "cp1252")
    with pytest.warns(ig.DataWarning, match="read as Windows-1252"):
        assert column(path).tolist() == ["Don\u2019t", "Yes"]
    for encoding, message in (("utf-8", "not valid utf-8"), ("cp9", "Unknown encoding")):
        with pytest.raises(ig.InputError, match=message):
            column(path, encoding=encoding)


def test_a_label_that_stata_cut_short(tmp_path):
    path = old_stata(tmp_path / "a.dta", ["城市", "农村"], "gbk")
    path.write_bytes(path.read_bytes().replace("村".encode("gbk"), b"\xb4\0"))
    with pytest.warns(ig.DataWarning, match="cut short"):
        assert column(path, encoding="gbk").tolist() == ["城市", "农\\xb4"]


def test_a_new_stata_file_is_utf8_unless_it_was_never_translated(tmp_path):
    path = tmp_path / "a.dta"
    pd.DataFrame({"y": [0, 1], "v": 0.1, "z": ["Zürich", "QQQQ"]}).to_stata(path, version=118)
    assert column(path, encoding="cp1251").tolist() == ["Zürich", "QQQQ"]
    path.write_bytes(path.read_bytes().replace(b"QQQQ", "село".encode("cp1251")))
    assert column(path, encoding="cp1251")[1] == "село"


@pytest.mark.parametrize("writer", ["write_sav", "write_xport"])
def test_the_code_page_of_spss_and_sas_files(writer, tmp_path):
    path = tmp_path / "a"
    write = getattr(pytest.importorskip("pyreadstat"), writer)
    write(pd.DataFrame({"y": [0.0, 1], "v": 0.1, "z": ["QQQQ", "other"]}), str(path))
    path.write_bytes(path.read_bytes().replace(b"QQQQ", b"\xf1\xe5\xeb\xee"))
    assert column(path, encoding="cp1251")[0] == "село" and column(path, encoding="latin-1")[0] == "ñåëî"
    with pytest.warns(ig.DataWarning, match="read as Windows-1252"):
        assert column(path)[0] == "ñåëî"


def test_the_code_page_of_an_old_workbook(tmp_path):
    pytest.importorskip("xlrd")

    def record(code, body):
        return struct.pack("<HH", code, len(body)) + body

    rows = [["y", "v", "z"], ["0", "1", TOWNS[0]], ["1", "1", TOWNS[1]]]
    labels = (
        record(0x204, struct.pack("<4H", i, j, 0, len(text)) + text.encode("cp1251"))
        for i, row in enumerate(rows)
        for j, text in enumerate(row)
    )
    (tmp_path / "a.xls").write_bytes(record(0x409, b"\0\0\x10\0\0\0") + b"".join(labels) + record(0xA, b""))  # Excel 4
    assert column(tmp_path / "a.xls", encoding="cp1251").tolist() == TOWNS


def test_stata_labels_without_the_private_part_of_pandas(tmp_path, monkeypatch):
    class PublicReader(pd.io.stata.StataReader):
        def value_labels(self):
            found = super().value_labels()
            del self._lbllist
            return found

    def read_stata(file, iterator=False, **options):
        return PublicReader(file, **options) if iterator else original(file, **options)

    frame = pd.DataFrame({"y": [0, 1], "v": 0.1, "z": [2, 1], "partly": [5, 99], "twice": [8, 9]})
    labels = {"z": {1: "a", 2: "b"}, "partly": {99: "refused"}, "twice": {8: "none", 9: "none"}}
    frame.to_stata(tmp_path / "a.dta", value_labels=labels)
    original = pd.read_stata
    monkeypatch.setattr(pd, "read_stata", read_stata)
    with pytest.warns(ig.DataWarning, match="value labels of 'twice'"):
        table = ig.Evidence.from_table(tmp_path / "a.dta", "y", "v", list(labels)).X
    assert table.to_dict("list") == {"z": ["b", "a"], "partly": [5, 99], "twice": [8, 9]}
