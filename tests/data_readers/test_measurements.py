import zipfile
from datetime import datetime, timedelta

import numpy as np
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from queuecraft.data_readers.data_table import read_table
from queuecraft.data_readers.dates import read_dates
from queuecraft.data_readers.measurements import ReadingOptions, read_measurements
from queuecraft.data_readers.nights import nights_among
from queuecraft.network import limits
from queuecraft.network.errors import FileError


def read(path, column=None, sheet=None, encoding=None, **options):
    table = read_table(path, sheet, encoding, options.get("decimal_mark"))
    return read_measurements(table, table.column(column), ReadingOptions(**options))


@pytest.fixture
def csv(tmp_path):
    def read_text(text, saved_as="utf-8", **options):
        (tmp_path / "data.csv").write_bytes(text.encode(saved_as))
        return read(tmp_path / "data.csv", **options)

    return read_text


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("1.5\n0.25\n1200\n3\n", {}),
        ("1,5\n0,25\n1200\n3\n", {}),
        ("1,50\n0,25\n1200,00\n3,00\n", {}),
        ("1,5\n0,25\n1200,0\n3,0\n", {"decimal_mark": ","}),
        ("Dauer\n1,5\n0,25\n1200,0\n3,0\n", {}),
        ('Dauer\r\n"1,5"\r\n"0,25"\r\n"1.200,0"\r\n"3,0"\r\n', {"saved_as": "utf-16"}),
        ("Prüfung März\n\nNr;Dauer\n1;1,5\n\n2;0,25\n3;1.200\n4;3\nSumme;1204,75\n", {"saved_as": "cp1252"}),
        (
            "a;время\n7;1,5\n2;0,25\n9;1200\n4;3\n",
            {"saved_as": "cp1251", "encoding": "cp1251", "column": "Время"},
        ),
        ("Exported,2026\nhost,time\na,1.5\nb,0.25\nc,\nd,1200\ne,3\n", {}),
        ("host,time\n-,ms\na,\nb,1500\nc,250\nd,1200000\ne,3000\n", {"column": "time", "time_unit": "s"}),
        ("time (ms)\n1500\n250\n1200000\n3000\n", {"time_unit": "seconds"}),
        ("time\n1.5 s\n250 ms\n20 min\n3s\n", {}),
        ("time\n0:00:01.5\n0:00:00.250\n0:20:00\n00:00:03\n", {}),
        ("time\n0:01.5\n0:00.25\n20:00\n0:03\n", {"unit": "min"}),
        ("t\n1700000000\n1700000001.5\n1700000001.75\n1700001204.75\n1700001201.75\n", {}),
        (
            "t\n1700000000000\n1700000001500\n1700000001750\n1700001201750\n1700001204750\n",
            {"time_unit": "s"},
        ),
        ("t\n23:59:58\n23:59:59.5\n23:59:59.75\n00:19:59.75\n00:20:02.75\n", {}),
        (
            "t\n2024-01-01 10:00:00,0\n2024-01-01 10:00:01,5\n2024-01-01 10:00:01,75\n"
            "2024-01-01 10:20:01,75\n2024-01-01 10:20:04,75",
            {},
        ),
        ("timestamp\n1.75\n0\n1204.75\n1.5\n1201.75\n", {}),
        ("t\n1204.75\n1201.75\n1.75\n1.5\n0\n", {}),
    ],
)
def test_each_form_gives_the_clean_files_durations(csv, text, options):
    assert csv(text, **options).durations == pytest.approx([1.5, 0.25, 1200, 3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time\n1.5\n2\nslow\n1\n", 'row 4, column "time": "slow" is not a'),
        ("time\ninf\n1.5\n2\n1\n", 'row 2, column "time": "inf" is not a'),
        ("time\nabout 2.5\n1.5\n2\n1\n", 'row 2, column "time": "about 2.5" is not a'),
        ("time\n1.5\n-2\n1\n", 'row 3, column "time": "-2" is below 0'),
        ("time\n1.5\n2.25\n3,5\n1\n", "row 4.* is not a number"),
        ("a;time\nx;1.234\ny;2.500\n", "row 2.*could mean 1.234 or 1234"),
        ("1,5\n7,25\n3,75\n", "row 1.*one number or two columns"),
        ("host,time\na,1\nb,2,5\nc,3\n", "row 3: it has more cells than the header"),
        ("t\n01/02/2024\n02/02/2024\n03/02/2024\n", "row 2.*date order: dmy or mdy"),
        ("t\n26/01/29\n26/01/30\n26/01/31\n", "date order: dmy or ymd"),
        ("t\n13/02/2024\n14/02/2024\n02/15/2024\n", "row 4.*is not a date in the order dmy"),
        ("t\n2023-02-28\n2023-02-29\n", "row 3.*is not a date"),
        ("t\n2024-01-01 10:00Z\n2024-01-01 12:00\n", "row 3.*has no time zone"),
        ("t\n1:30\n2:10\n0:45\n", "row 2.*hours and minutes, or minutes and seconds"),
        ("t\n45300.1\n45300.2\n45300.4\n", "spreadsheet's date"),
        ("a,b\n1.5,2\n0.5,7\n", r"Choose a column: 1 \(a\), 2 \(b\)"),
        ("time\n", "no column of numbers"),
    ],
)
def test_a_fault_or_a_doubt_names_its_row_and_cause(csv, text, message):
    with pytest.raises(FileError, match=message):
        csv(text)


def test_what_is_assumed_is_told(csv):
    assert "decimal point" in csv("t\n1.234\n9.500\n2.125\n").notes[0]
    assert "read as cp1252" in csv("Prüfung\n1\n9\n2\n", saved_as="cp1252").notes[0]
    assert csv("a,t\nx,1\ny,\nz,9\nw,2\n").notes == ["Left out row 3: no value in this column."]
    assert "row 1 and 1 more" in csv("a,1\nb,2\nc,lost\n" + "d,7\ne,3\n" * 5).notes[0]
    assert "1 of them were out of order" in csv("t\n1\n5\n3\n9\n", kind="timestamps").notes[0]


SPELLINGS = [
    "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.%fZ", "%Y/%m/%d %H:%M:%S", "%d.%m.%Y %H:%M:%S", "%Y%m%dT%H%M%S",
    "%m/%d/%Y %I:%M:%S %p", "%d/%m/%y %H:%M:%S", "%d-%b-%Y %H:%M:%S", "%B %d, %Y %I:%M:%S %p",
    "%a, %d %b %Y %H:%M:%S GMT", "%a %b %d %H:%M:%S %Y", "[%d/%b/%Y:%H:%M:%S +0100]",
]  # fmt: skip


@settings(max_examples=100, deadline=None)
@given(
    st.lists(st.datetimes(datetime(1990, 1, 1), datetime(2060, 1, 1)), min_size=1, max_size=8),
    st.sampled_from(SPELLINGS),
)
def test_dates_are_read_as_the_standard_library_wrote_them(moments, spelling):
    moments = [
        moment.replace(microsecond=0) for moment in [datetime(2024, 1, 31), datetime(2024, 3, 1), *moments]
    ]
    seconds = read_dates([moment.strftime(spelling) for moment in moments], None, None, []).elapsed
    assert seconds.tolist() == [(moment - min(moments)).total_seconds() for moment in moments]


def test_a_spreadsheets_day_numbers_serve_as_dates(csv):
    text = "Date,Desk,Time\n46083,A,09:00:00\n46083,A,09:10:00\n46085,A,09:00:00\n"
    assert csv(text).durations.tolist() == [600, 2 * 86400 - 600]


def test_date_and_time_may_have_a_column_each(csv):
    text = "day;time\n30.01.2024;23:58:00\n30.01.2024;23:59:00\n01.02.2024;23:59:30\n"
    assert csv(text).durations.tolist() == [60, 2 * 86400 + 30]


@pytest.mark.parametrize(
    ("times", "zone"),
    [
        (["2024-10-27 02:40+02:00", "2024-10-27 02:10+01:00", "2024-10-27 01:40Z"], None),
        (["2024-10-27 02:40 CEST", "2024-10-27 02:10 CET", "2024-10-27 02:40 CET"], None),
        (["2024-10-27 02:40", "2024-10-27 02:10", "2024-10-27 02:40"], "Europe/Berlin"),
        (["2024-03-31 01:40", "2024-03-31 03:10", "2024-03-31 03:40"], "Europe/Berlin"),
    ],
)
def test_a_change_of_the_clocks_is_no_gap(csv, times, zone):
    assert csv("\n".join(times), time_zone=zone, time_unit="min").durations == pytest.approx([30, 30])


@pytest.fixture
def workbook(tmp_path):
    start = datetime(2024, 2, 1, 23, 59)
    with xlsxwriter.Workbook(tmp_path / "data.xlsx") as book:
        book.add_worksheet("About").write("A1", "A log")
        sheet = book.add_worksheet("Log")
        dated, elapsed = (book.add_format({"num_format": code}) for code in ("d/m/yy h:mm", "[h]:mm:ss"))
        sheet.write("B1", "Measured in February")
        sheet.write_row("B3", ["when", "serial", "took", "number"])
        for row, (at, took) in enumerate([(0, 90), (30, 100_000), (150, 5), (151, 60)], 3):
            sheet.write_datetime(row, 1, start + timedelta(seconds=at), dated)
            sheet.write_datetime(row, 2, start + timedelta(seconds=at))
            sheet.write_number(row, 3, took / 86400, elapsed)
        sheet.write_column("E4", [1.234, "2,5", 0.125, 7])
    return tmp_path / "data.xlsx"


def test_a_workbooks_dates_durations_and_numbers(workbook):
    assert read(workbook, "when").durations == pytest.approx([30, 120, 1])
    assert read(workbook, "serial", unit="d").durations == pytest.approx([30, 120, 1], abs=1e-4)
    assert read(workbook, "took", "Log").durations == pytest.approx([90, 100_000, 5, 60])
    assert read(workbook, 5).durations == pytest.approx([1.234, 2.5, 0.125, 7])
    with pytest.raises(FileError, match='no sheet "Logs"'):
        read(workbook, "when", "Logs")


def test_huge_and_damaged_workbooks_are_refused(workbook, tmp_path, monkeypatch):
    with xlsxwriter.Workbook(tmp_path / "sparse.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", 1)
        sheet.write("XFD1048576", 1)
    with pytest.raises(FileError, match="1,048,576 rows by 16,384 columns"):
        read(tmp_path / "sparse.xlsx")
    (tmp_path / "half.xlsx").write_bytes(workbook.read_bytes()[:2000])
    with pytest.raises(FileError, match="cannot be read as a workbook"):
        read(tmp_path / "half.xlsx")
    monkeypatch.setattr(limits, "WORKBOOK_UNPACKED_BYTES", 1_000_000)
    with zipfile.ZipFile(workbook, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(2_000_000))
    with pytest.raises(FileError, match="unpacks to more than the limit"):
        read(workbook)


def test_a_long_file_is_read_to_its_end(csv):
    values = np.random.default_rng(1).exponential(1, 20_000).round(4)
    text = "\n".join(f"{value:.4f}".replace(".", ",") for value in values)
    assert csv(text).durations.tolist() == values.tolist()


@pytest.mark.parametrize("gap", ["NA", "NaN", "n/a", "#DIV/0!", "#N/A", "#WERT!", "NULL", "<NA>", "-", "?"])
@pytest.mark.parametrize(
    "text",
    [
        "took\n1.5\n{0}\n0.25\n3\n",
        "took\n{0}\n1,5\n0,25\n{0}\n3,0\n{0}\n",
        "a,1.5\nb,{0}\nc,0.25\nd,{0}\ne,{0}\nf,{0}\ng,{0}\nh,3\n",
        "who;took\na;{0}\nb;1,5 s\nc;250 ms\nd;{0}\ne;3 s\n",
    ],
)
def test_a_missing_value_is_left_out_with_a_note(csv, text, gap):
    data = csv(text.format(gap))
    assert data.durations.tolist() == [1.5, 0.25, 3]
    assert any("no value" in note for note in data.notes)


def test_a_workbooks_error_cells_are_noted_and_an_impossible_date_is_refused(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "data.xlsx") as book:
        sheet = book.add_worksheet("Errors")
        sheet.write_column("A1", ["took", 0, 1.5, 0, 0.25, 3, 0])
        for cell in ("A2", "A4", "A7"):
            sheet.write_formula(cell, "=NA()", None, "#N/A")
        book.add_worksheet("Dates").write_column(
            "A1", [45000, -1e20], book.add_format({"num_format": "d/m/yy"})
        )
    data = read(tmp_path / "data.xlsx", sheet="Errors")
    assert data.durations.tolist() == [1.5, 0.25, 3]
    assert data.notes == ["Left out row 2 and 2 more: no value in this column."]
    with pytest.raises(FileError, match="formatted as a date"):
        read(tmp_path / "data.xlsx", sheet="Dates")


def week(opens=9):
    """Five days of eight open hours, with 40 arrivals each, and the gaps within the days."""
    seconds = np.sort(np.random.default_rng(2).integers(0, 8 * 3600, (5, 40)))
    start = datetime(2026, 3, 2, opens)
    moments = [start + timedelta(day, int(second)) for day, row in enumerate(seconds) for second in row]
    return moments, np.diff(seconds).ravel().tolist()


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date,Desk,Time", "%Y-%m-%d,A,%H:%M:%S"),
        ("Time,Desk,Date", "%H:%M:%S,A,%d %b %Y"),
        ("Time,Date", "%I:%M:%S %p,%Y%m%d"),
        ("Date,Opened,Time", "%Y-%m-%d 00:00:00,08:00:00,%H:%M:%S"),
        ("Date,Born,Time", "%Y-%m-%d,19%S-01-01,%H:%M:%S"),
    ],
)
@pytest.mark.parametrize("opens", [9, 22])
def test_the_date_is_used_wherever_it_stands_and_nights_can_be_left_out(csv, header, row, opens):
    moments, within_days = week(opens)
    text = "\n".join([header, *(moment.strftime(row) for moment in moments)])
    whole = csv(text, column="Time")
    assert whole.durations.sum() == (moments[-1] - moments[0]).total_seconds()
    assert "4 nights" in whole.warnings[0]
    days = csv(text, column="Time", skip_nights=True)
    assert (days.durations.tolist(), days.warnings) == (within_days, ())


def test_the_date_is_used_for_shuffled_rows_and_where_it_heads_only_its_day(csv):
    moments, within_days = week()
    rows = [moment.strftime("%Y-%m-%d,A,%H:%M:%S") for moment in moments]
    shuffled = "\n".join(np.random.default_rng(1).permutation(rows))
    assert csv(shuffled, column=3, kind="timestamps", skip_nights=True).durations.tolist() == within_days
    assert "read as durations" in csv(shuffled, column=3).notes[0]
    merged = "\n".join(row if k % 40 == 0 else row[10:] for k, row in enumerate(rows))
    assert csv(f"Date,Desk,Time\n{merged}", skip_nights=True).durations.tolist() == within_days


def test_days_without_dates_are_not_overlaid_in_silence(csv):
    text = "\n".join(moment.strftime("%H:%M:%S") for moment in week()[0])
    assert "5 times too high" in csv(text).warnings[0]


@pytest.mark.parametrize("mean_hours", [1, 4, 30])
def test_a_stream_that_never_closes_has_no_nights(mean_hours):
    gaps = np.random.default_rng(3).exponential(3600 * mean_hours, (50, 60))
    assert not any(nights_among(row).any() for row in gaps)
    assert not nights_among(np.full(100, 86400.0)).any()
