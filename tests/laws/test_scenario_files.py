"""Each way of saving a table gives the same law, or an error that says where and why."""

import random
import sys
import zipfile
from contextlib import suppress
from datetime import date, datetime, time

import numpy as np
import openpyxl
import pyomo.environ as pyo
import pytest

import past_demand
import pyomo_smc as smc
from pyomo_smc.laws.scenario_files.reader import read_table

CLEAN = "Käse,rye,p\n1200.5,30,0.25\n980,-4.25,0.75\n"
ROWS = [["Käse", "rye", "p"], [1200.5, 30, 0.25], [980, -4.25, 0.75]]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
QUIRKS = {
    **{encoding: CLEAN.encode(encoding) for encoding in ENCODINGS},
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "decimal commas": "Käse;rye;p\n1.200,5;30;0,25\n980;-4,25;0,75\n",
    "thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "spaced thousands": CLEAN.replace("1200.5", "1\u202f200.5"),
    "accounting": CLEAN.replace("-4.25", "($4.25)"),
    "trailing minus": CLEAN.replace("-4.25", "4.25-"),
    "full width": CLEAN.replace("0.5", "\uff10\uff0e\uff15"),
    "percent": CLEAN.replace("0.25", "25%").replace("0.75", "75 %"),
    "case and spaces": CLEAN.replace("Käse,rye,p", " KÄSE , D[ 'Rye' ],P "),
    "title": '"Past" demand, by day\n\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "extra columns": 'day,p,rye,Käse,note\n1.2.24,.25,30,1200.5,"a\nb"\n2.2.24,.75,-4.25,980\n',
}


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(content):
    with open("t.csv", "wb") as stream:
        stream.write(content.encode() if isinstance(content, str) else content)
    return "t.csv"


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("t.xlsx")
    return "t.xlsx"


def edited(path, old, new):
    with zipfile.ZipFile(path) as source, zipfile.ZipFile("edited.xlsx", "w") as copy:
        assert any(old in source.read(name) for name in source.namelist())
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(old, new))
    return "edited.xlsx"


def read(path, **options):
    labels = [("Käse",), ("rye",)]
    table = read_table(path, ["d[Käse]", "d[rye]"], labels, probabilities="p", **options)
    return np.column_stack([table.outcomes, table.probabilities]).tolist()


def column(content, name="d", **options):
    return read_table(saved(content), [name], [()], **options).outcomes.ravel().tolist()


@pytest.mark.parametrize("quirk", QUIRKS)
def test_a_quirk_gives_the_clean_result(quirk):
    assert read(saved(QUIRKS[quirk])) == ROWS[1:]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("d\n1,5\n2,250\n", [1.5, 2.25]),
        ("d\n1.234\n", [1.234]),
        ("D\n\nday,d\n1,7\n", [7]),
        ("region,d\nTotal,4\nTotal,4\n", [4, 4]),
        ("D\nd\n7\n", [7]),
        ("Year:,2024\nday,d\n1,7\n", [7]),
        ("d\n10\n20\n30\n", [10, 20, 30]),
        ("case,d\ngood,3\nbad,1\naverage,2\ntotal loss,0\n", [3, 1, 2, 0]),
        ("case,d\nawful,1\nlow,2\naverage,3\nhigh,4\ngreat,5\n", [1, 2, 3, 4, 5]),
        ("case,d\nmin,1\nmean,2\nmax,3\n", [1, 2, 3]),
        ("state,d\nND,1\nMN,5\nIA,9\nSD,20\n", [1, 5, 9, 20]),
    ],
)
def test_one_column(content, expected):
    assert column(content) == expected


def test_chance_matches_in_a_long_history_are_no_summaries():
    rng = random.Random(1)
    demands = [5, *rng.choices(range(4), k=400), 7]
    notes = ["dry", *rng.choices(["dry", "wet", "", "peak"], [4, 4, 1, 1], k=400), "wet"]
    rows = "".join(f"{note},{demand}\n" for note, demand in zip(notes, demands, strict=True))
    assert column("note,d\n" + rows) == demands


def test_the_names_tell_the_code_page():
    assert column("хлеб\n5\n".encode("cp1251"), "Хлеб") == [5]


@pytest.mark.parametrize(("decimal", "expected"), [(".", 1234), (",", 1.234)])
def test_the_decimal_option_settles_an_ambiguous_number(decimal, expected):
    assert column("d\n1,234\n", decimal=decimal) == [expected]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('x,d\na,5\nb,"1,234"\n', "row 3, column 2 .*ambiguous"),
        ("d\n-1,234\n", "row 2, column 1 .*ambiguous"),
        ("x;d\na;1.234\n", "row 2, column 2 .*ambiguous"),
        ("x;d\na;1.5\nb;2,5\n", "row 3, column 2 .*another decimal mark"),
        ("x,d\n\na,\n", "row 3, column 2 .*empty"),
        *((f"d\n1\n{cell}\n", "row 3, column 1 .*not a finite") for cell in ["n/a", "1e999", "d"]),
        ("d\n1e999\n", "row 2, column 1 .*not a finite"),
        ("d\n5%\n7\n", "row 3, column 1 .*unit"),
        ("x,d\na,1\nb,2\nTotal:,3\n", "row 4, column 1 .*total"),
        ("x,d\na,1\nb,2\nMay total,3\nc,9\n", "row 4, column 2 .*total"),
        ("x,d\na,10.4\nb,23.4\nTotal 2024,34\n", "row 4, column 2 .*total"),
        ("x,d\na,1\nb,2\n,3\n", "row 4, column 2 .*total"),
        ("d\n1\n2\n4\n7\n", "row 5, column 1 .*total"),
        ("x,d\na,1\nb,2\nc,6\nMean,3\n", "row 5, column 2 .*mean"),
        ("x,d\n1,80\n2,100\n3,130\nAverage,103\nStd dev,25\n", "row 5, .*summary"),
        ("x,d\nMedian,7\n2024-01-01,8\n2024-01-02,3\n", "row 2, .*summary"),
        ("x,d\na,1\nSt. dev.,2\nb,6\n", "row 3, .*summary"),
        ("x,d\na,1\nb,2\nc,7\nQ1 avg,3.3\ne,9\n", "row 5, .*mean"),
        ("x,d\nMax,7\nMin,1\na,1\nb,2\nc,7\n", "row 3, .*minimum"),
        ("x,d\na,1\nb,5\nc,9\nSD,4\n", "row 5, .*standard deviation"),
        ("x,d\na,1\nb,2\nc,7\n,10\ne,9\n", "row 5, .*total"),
        ("x,d\n1,1\n2,2\n3,6\nKeskiarvo,3\n", "row 5, .*mean"),
        ("x,d\nmin,1\nusual,2\nmax,6\nMean,3\n", "row 5, .*mean"),
        ("d,Weight\n1,2\n", "row 1, column 2 .*probabilities='Weight'"),
        ("d,Prob (%)\n1,100\n", "row 1, column 2 .*not used"),
        ("x,d\na,1,234\n", "row 2, column 3: .*3 cells"),
        ("d,x\n5,\n1,234,\n", "row 3, column 3: .*3 cells"),
        ('d,x\n1,"a\n2,b\n', "row 2: .*quote"),
        ("5\nd\n6\n", "row 1, column 1 .*above"),
        ("d,d\n1,2\n", "row 1, column 2 .*already"),
        ("Title\na;b\n1;2\n", "row 2: there is no column for d among 'a', 'b'"),
        ("d\n", "nothing below"),
        ("", "empty"),
        (b"\xd0\xcf\x11\xe0", "old xls"),
        (b"PK\x03\x04", "damaged"),
    ],
)
def test_refusals_name_the_place_and_the_cause(content, message):
    with pytest.raises(smc.FormatError, match=rf"^t\.csv.*{message}"):
        column(content)


@pytest.mark.parametrize(("cell", "message"), [("75", "not a probability"), ("0.7", "to 0.95")])
def test_bad_probabilities(cell, message):
    with pytest.raises(smc.FormatError, match=f"column 3 .*{message}"):
        read(saved(CLEAN.replace("0.75", cell)))


@pytest.mark.parametrize("third", ["33.33%", "33%", "0,333"])
def test_rounded_probabilities_are_rescaled(third):
    m = pyo.ConcreteModel()
    m.d = pyo.Param(mutable=True)
    m.x, m.y = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(m.d, None))
    m.cost = pyo.Objective(expr=m.x + m.y)
    smc.first_stage(m.x)
    path = saved(f"d;p\n30;{third}\n60;{third}\n120;{third}\n")
    with pytest.warns(smc.SMCWarning, match="rescaled"):
        smc.random_param(m.d, smc.Scenarios(path, "p"))
    assert pyo.SolverFactory("smc").solve(m).smc.objective.mean == pytest.approx(70)


def numbered(content):
    return read_table(saved(content), ["d[1]", "d[2]"], [(1,), (2,)]).outcomes.tolist()


@pytest.mark.parametrize(
    "content",
    [
        "scenario,Jan,Feb\n1,2,5\n2,9,4\n",
        "case,Jan,Feb\nlow,1,2\nhigh,9,4\n",
        "d[1],Feb\n2,1\n9,4\n",
        "1,2,5\n2,9,4\n3,8,7\n",
        "case,1,2\na,9,4\ncase,1,2\nb,8,7\n",
    ],
)
def test_data_and_a_header_of_numbers_are_not_confused(content):
    with pytest.raises(smc.FormatError, match=r"looks like data|repeats the column names"):
        numbered(content)


@pytest.mark.parametrize(
    "content",
    ["1,2\n9,4\n", "Demand\n1,2,3\n9,4,0\n", ",Jan,Feb\nyear,1,2\n2024,9,4\n", ",d,d\n,1,2\na,9,4"],
)
def test_a_header_of_numbers(content):
    assert numbered(content) == [[9, 4]]


@pytest.mark.parametrize(
    ("index", "cell"),
    [
        (date(2025, 1, 2), datetime(2025, 1, 2)),
        ("2025-01-02", datetime(2025, 1, 2)),
        ("2025-01-02T08:30", datetime(2025, 1, 2, 8, 30)),
        (datetime(2025, 1, 2), "2025-01-02"),
        (date(2025, 1, 2), "02.01.2025"),
        (date(2025, 1, 2), "Jan 2, 2025"),
        (date(2025, 1, 13), "1/13/2025"),
        ("8:30", time(8, 30)),
    ],
)
def test_dates_as_column_names(index, cell):
    path = workbook(data=[[datetime(2025, 1, 2, 9), cell], [1, 7]])
    assert read_table(path, [f"d[{index}]"], [(index,)]).outcomes.tolist() == [[7]]


def test_a_date_with_two_readings_names_no_column():
    with pytest.raises(smc.FormatError, match="no column"):
        read_table(saved("1/2/2025\n7\n"), ["d[2025-01-02]"], [(date(2025, 1, 2),)])


@pytest.mark.parametrize(
    "changes",
    [
        {"workbook.xml": "workbook2.xml"},
        {"xl/": "xl\\"},
        {'/sheet2.xml"': '/Sheet2.XML"'},
        {'patternType="gray125"': 'patternType="odd"', "<dc:creator>": "<dc:odd><"},
        {
            f"schemas.openxmlformats.org/{kind}/2006": f"purl.oclc.org/ooxml/{kind}"
            for kind in ("spreadsheetml", "officeDocument")
        },
    ],
)
def test_the_workbooks_of_other_exporters(changes):
    def changed(text):
        for old, new in changes.items():
            text = text.replace(old, new)
        return text

    with zipfile.ZipFile(workbook(data=ROWS)) as source, zipfile.ZipFile("o.xlsx", "w") as copy:
        for name in source.namelist():
            copy.writestr(changed(name), changed(source.read(name).decode()))
    assert read("o.xlsx") == ROWS[1:]


def test_a_date_is_not_a_number():
    with pytest.raises(smc.FormatError, match="not a finite number"):
        read(workbook(data=[ROWS[0], [date(2025, 1, 2), 1, 1]]))


def test_a_workbook_with_a_title_dates_and_numbers_as_text():
    rows = [["Sales"], [], ["day", *ROWS[0]], [date(2024, 1, 2), "1.200,5", 30, "25%"]]
    assert read(workbook(notes=[["From the till"]], data=[*rows, [None, *ROWS[2]]])) == ROWS[1:]


def test_several_sheets_need_a_choice():
    path = workbook(old=[ROWS[0], [1, 1, 1]], new=ROWS)
    assert read(path, sheet="New") == ROWS[1:]
    for sheet in (None, "newer"):
        with pytest.raises(smc.FormatError, match="'old', 'new'"):
            read(path, sheet=sheet)


def test_a_formula_needs_its_saved_result():
    path = workbook(data=[*ROWS[:2], ["=490*2", -4.25, 0.75]])
    with zipfile.ZipFile(path) as archive:
        blank = archive.read("xl/worksheets/sheet2.xml").split(b"</f>")[1].split(b"</c>")[0]
    assert read(edited(path, blank, b"<v>980</v>")) == ROWS[1:]
    for unsaved in (path, edited(path, blank, b"<v>0</v>")):
        with pytest.raises(smc.FormatError, match=r"sheet 'data', row 3, column 1 .*formula"):
            read(unsaved)


def test_rows_beyond_the_declared_range_are_read():
    assert read(edited(workbook(data=ROWS), b"A1:C3", b"A1:C2")) == ROWS[1:]


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(smc.FormatError, match="-m pip install openpyxl`, or save"):
        read(saved(b"PK\x03\x04"))


@pytest.mark.parametrize(
    "limit", ["reader.MOST_BYTES", "workbook.MOST_UNPACKED_BYTES", "sheet.MOST_CELLS"]
)
def test_size_limits(limit, monkeypatch):
    monkeypatch.setattr(f"pyomo_smc.laws.scenario_files.{limit}", 8)
    with pytest.raises(smc.FormatError, match="Keep only"):
        read(workbook(data=ROWS))


def test_a_damaged_file_gives_a_table_or_a_format_error():
    rng = random.Random(0)
    for _ in range(300):
        content, at = CLEAN.encode(rng.choice(ENCODINGS)), rng.randrange(len(CLEAN))
        noise = bytes(rng.choices(b'",;\n\r\0\xff.%e9', k=rng.randrange(3)))
        with suppress(smc.FormatError):
            read(saved(content[:at] + noise + content[at + rng.randrange(9) :]))


def test_a_path_gives_the_optimum_worked_out_by_hand():
    m = pyo.ConcreteModel()
    m.d = pyo.Param([1, 2], mutable=True)
    m.f = pyo.Param([("a", 2)], mutable=True)
    m.x, m.y = pyo.Var(), pyo.Var(bounds=(m.d[1] + 2 * m.d[2] + 3 * m.f["a", 2], None))
    m.floor = pyo.Constraint(expr=m.x >= 1)
    m.cost = pyo.Objective(expr=m.x + m.y)
    smc.first_stage(m.x)
    path = saved('d[2];1;"(a, 2)";P\n1;2;0;25%\n3;6;1;75%\n')
    smc.random_param([m.d, m.f], smc.Scenarios(path, "p"))
    results = pyo.SolverFactory("smc").solve(m)
    assert results.smc.objective.mean == pytest.approx(1 + 0.25 * 4 + 0.75 * 15)


def test_one_file_in_two_calls_is_refused_but_two_sheets_are_not(tmp_path):
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Param(mutable=True), pyo.Param(mutable=True)
    smc.random_param(m.a, smc.Scenarios(saved("a,b\n1,2\n")))
    smc.random_param(m.a, smc.Scenarios("t.csv"))
    with pytest.raises(smc.ModelError, match=r"\[m.a, m.b\]"):
        smc.random_param(m.clone().b, smc.Scenarios(tmp_path / "t.csv"))
    path = workbook(first=[["a"], [1]], second=[["b"], [2]])
    smc.random_param(m.a, smc.Scenarios(path))
    smc.random_param(m.b, smc.Scenarios(path))


def test_the_example_names_a_missing_file(tmp_path):
    with pytest.raises(smc.FormatError, match=r"absent\.csv.*cannot be opened"):
        past_demand.build_model(tmp_path / "absent.csv")
