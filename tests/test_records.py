"""Tables as people keep them give the same lifetimes, or an error that says where and what to do."""

import datetime as dt
import math
import os
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

import relc
from relc.dsl.records import table

PLAIN = "Unit,Hours,Failed\nA,450.5,1\nB,1460.25,0\nC,11500,1\n"
RATE = 2 / 13410.75
LIVES = {"time": "Hours", "event": "Failed"}
ORDERS = {"start": "From", "end": "To"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fits(content, **options):
    Path("r.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return relc.fit("r.csv", law="exp", **options)


def rate(content, **options):
    return fits(content, **options)[0].parameters["rate"]


def said(found):
    """The warnings, but for that of few failures."""
    return "".join(str(warning) for warning in found.warnings if "too few" not in warning.message)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "   "),
        "sep=|\n" + PLAIN.replace(",", "|"),
        "Hours\n\n" + PLAIN.replace("\nB", "\n,,\n\nB"),
        "Lüfter;;\r\n\r\nUnit; HOURS ;failed\r\nA;450,5;Yes\r\nB;1.460,25;no\r\nC;11.500;YES\r\n".encode("cp1252"),
        'Unit,Hours,Failed\n"A,\n""1""",450.5,TRUE\nB,"1,460.25",FALSE\nC,11\u00a0500,true',
        "Failed,Hours\n1,450:30\n0,1460:15:00\n1,1.15E+04\n",
    ],
)
def test_forms_of_one_table(content):
    assert rate(content, **LIVES) == pytest.approx(RATE, rel=1e-9)


def test_a_code_page_is_known_by_its_headings():
    text = "Часы;Отказ\n450,5;да\n1460,25;нет\n11500;да\n"
    assert rate(text.encode("cp1251"), time="часы", event="отказ") == pytest.approx(RATE)


def test_a_lone_column_may_have_decimal_commas():
    assert rate("Repair time\n1,5\n2,5\n", time="repair time") == pytest.approx(0.5)


def test_counts_and_censored_columns():
    assert rate("T,Running,N\n10,no,3\n20,yes,2\n5,no,0\n", time="T", censored="Running", count="N") == pytest.approx(
        3 / 70
    )


def test_columns_from_python():
    frame = pd.DataFrame({"Hours": [450.5, 1460.25, 11500], "Failed": [True, False, True]})
    assert relc.fit(frame, law="exp", **LIVES)["exp"].parameters["rate"] == pytest.approx(RATE)
    with pytest.raises(relc.RelcError, match=r"<columns>:3:1: .*empty"):
        relc.fit(pd.DataFrame({"T": [1.0, None], "U": "a"}), time="T")


@pytest.mark.parametrize(
    ("cells", "options", "hours"),
    [
        ("2024-02-28 23:00,2024-03-01T01:30:00", {}, 26.5),
        ("28/02/2024 23:00,01/03/2024 1:30", {}, 26.5),
        ("2/28/2024 11:00 PM,3/1/2024 1:30 AM", {}, 26.5),
        ("28 Feb 2024 23:00,1-Mar-2024 01:30", {}, 26.5),
        ("2024-03-31T01:00+01:00,2024-03-31T04:00+02:00", {}, 2),
        ("01.02.2024,01.03.2024", {"dates": "dmy", "unit": "days"}, 29),
        ("01.02.2024,01.03.2024", {"dates": "mdy"}, 24),
        ("45300.25,45301.5", {"dates": "serial"}, 30),
        ("2024-01-01,2024-01-02\n2024-01-05,", {"as_of": "2024-01-07"}, 72),
        *(
            (f"2024-01-01,2024-01-02\n2024-01-05,{end}", {"as_of": "2024-01-07"}, 72)
            for end in ("9999-12-31", "2024-01-08", "NULL", "NA")
        ),
        ("2024-01-01T00:00Z,2024-01-02T00:00Z", {"as_of": "2024-02-01"}, 24),
        ("30 Mar 2024 12:00 GMT+1,31 Mar 2024 12:00 GMT+2", {}, 23),
        ("2024-03-30 12:00 UTC-05:30,2024-03-31 12:00:00 UTC+02:00", {}, 16.5),
        ("Sat Mar 30 2024 12:00:00 GMT+0100 (CET),2024-03-30T12:00Z", {}, 1),
        ("5/1/72,6 Jan 72", {"dates": "dmy"}, 24),
        ("2024-01-31 22:00,2024-01-31 24:00", {}, 2),
        ("31 Jan 2024 22:00,31 Jan 2024 24:00:00", {}, 2),
        ("yyyy-mm-dd,yyyy-mm-dd\n2024-01-01,2024-01-02", {}, 24),
    ],
)
def test_dates(cells, options, hours):
    assert rate(f"From,To\n{cells}\n", **ORDERS, **options) == pytest.approx(1 / hours)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("Hours;Failed\n20;1\n1,250;1\n", LIVES, r'r.csv:3:1: .*could be 1250 or 1.25(.|\n)*decimal="comma"'),
        ("Hours;Failed\n1.5;1\n2.5;1\n3,5;1\n", LIVES, "r.csv:4:1: .*not written like the others"),
        ("From,To\n01/02/2024,03/02/2024\n", ORDERS, r'r.csv:2:1: .*1 February 2024 or 2 January(.|\n)*dates="dmy"'),
        ("From,To\n2024-01-02,2024-01-01\n", ORDERS, "r.csv:2:2: .*before its start"),
        ("From,To\n2024-01-02,2024-02-30\n", ORDERS, "r.csv:2:2: .*not a date"),
        ("From,To\n2024-01-02,March 2024\n", ORDERS, "r.csv:2:2: .*not a date"),
        ("From,To\n2024-01-02,\n", ORDERS, r"r.csv:2:2: (.|\n)*as_of="),
        ("From,To\n2024-01-02 10:00Z,2024-01-03 10:00\n", ORDERS, "r.csv:2:2: .*time zone"),
        ("From,To\n2024-01-02,9999-12-31\n", ORDERS, r"r.csv:2:2: .*stands for no end(.|\n)*as_of="),
        ("From,To\n2024-01-02 10:00Z,\n", {**ORDERS, "as_of": "2024-02-01"}, 'as_of="2024-02-01" has no time zone'),
        ("From,To\n2024-01-02 10:00Z,2 Jan 2024 12:00 EST+5\n", ORDERS, "r.csv:2:2: .*not a date"),
        ("From,To\n2024-01-02,2024-01-02 24:30\n", ORDERS, "r.csv:2:2: .*not a date"),
        ("From,To\n2024-01-02,\n", {**ORDERS, "as_of": "2023-02-01"}, "every record began after"),
        ("From,To,E\n40000,46000,45000\n", {**ORDERS, "entry": "E", "dates": "serial"}, "an age or a day number"),
        ("From,To\n60,75\n75,\n", ORDERS, r'r.csv:2:1: .*a number(.|\n)*low="COL" and high="COL"$'),
        ("From,To\n2024-01-02,10:00\n", ORDERS, "r.csv:2:2: .*a time of day, and not a date"),
        ("From,To\n75,60\n", {"low": "From", "high": "To"}, "r.csv:2:2: .*before the time"),
        ("From,To,U\n,,a\n", {"low": "From", "high": "To"}, "r.csv:2:1: .*empty"),
        ("From,To\ninf,60\n", {"low": "From", "high": "To"}, "r.csv:2:1: .*not a number"),
        ("T,E\n5,6\n", {"time": "T", "entry": "E"}, "r.csv:2:2: .*enters after"),
        ("T,E\n5,5\n", {"time": "T", "entry": "E"}, "no unit was watched"),
        ("T,E\n5+,1\n", {"time": "T", "event": "E"}, "r.csv:2:1: .*said to have ended"),
        ("T,E\n5,Seal\n", {"time": "T", "event": "E"}, 'r.csv:2:2: (.|\n)*ended="WORD"'),
        ("T,E\n5,Seal\n", {"time": "T", "event": "E", "ended": "Sael"}, "did you mean `Seal`"),
        ("T\nmm:ss\n5:30\n", {"time": "T"}, "r.csv:2:1: "),
        ("T\nkm\n5\n", {"time": "T", "unit": "hour"}, "cannot be turned into"),
        (PLAIN, {**LIVES, "where": "Unit=D"}, "no row has `D`"),
        (PLAIN, {**LIVES, "where": "Hours>=5"}, "does not say which rows"),
        (PLAIN, {**LIVES, "where": ["Unit=A", "Failed=0"]}, "no records .* meet every condition"),
        ("Title\n\n" + PLAIN + "D,n/a,1\n", LIVES, "r.csv:7:2: .*`n/a` is not a number"),
        (PLAIN + "D,nan,1\nE,5,maybe\n", LIVES, r"r.csv:5:2: (.|\n)*r.csv:6:3: .*not yes or no"),
        (PLAIN + "D,,\n", LIVES, "r.csv:5:2: .*empty"),
        (PLAIN + "D,1e99,1\n", LIVES, "r.csv:5:2: .*not between"),
        (PLAIN + "D,0,1\n", LIVES, "r.csv:5:2: .*is 0"),
        (PLAIN + "D,4,1,0\n", LIVES, "r.csv:5:4: .*more cells"),
        (PLAIN + "Total,13410.75,2\n", {"time": "Hours"}, "r.csv:5:1: .*sums up"),
        ('Hours,Note\n5,"a\n6,b\n', {"time": "Hours"}, "r.csv:2:1: .*cannot be split"),
        ("T,N\n5,1.5\n", {"time": "T", "count": "N"}, "r.csv:2:2: .*whole number"),
        ("Hours,Hours\n5,6\n", {"time": "Hours"}, "r.csv:1:2: .*two columns"),
        (PLAIN, {"time": "Hour"}, "did you mean `Hours`"),
        ("5\n6\n", {"time": "Hours"}, "row of headings"),
        ("Hours,Failed\n", LIVES, "no records"),
        ("", LIVES, "is empty"),
        (b"PK\x03\x04junk", LIVES, "neither a text nor"),
        (PLAIN, {"time": "Hours", "start": "Unit"}, "which columns hold the times"),
    ],
)
def test_errors_give_their_place(content, options, message):
    with pytest.raises(relc.RelcError, match=message):
        rate(content, **options)


def test_workbooks():
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    for title, day in (("North", 3), ("South", 5)):
        sheet = book.create_sheet(title)
        for row in (["Orders"], [], [None, "From", "To", "Took"]):
            sheet.append(row)
        sheet.append([None, dt.date(2024, 1, 2), dt.datetime(2024, 1, day, 6), dt.timedelta(hours=30)])
    sheet.append([None, dt.date(2024, 1, 2), "#N/A", 1])
    book.save("b.xlsx")
    for options in (ORDERS, {"time": "Took"}):
        assert relc.fit("b.xlsx", law="exp", sheet="north", **options)[0].mean == pytest.approx(30)
    with pytest.raises(relc.RelcError, match=r"`North` and `South`(.|\n)*sheet="):
        relc.fit("b.xlsx", **ORDERS)
    with pytest.raises(relc.RelcError, match=r"b\.xlsx:5:3: error: on sheet `South`"):
        relc.fit("b.xlsx", sheet="South", **ORDERS)


def test_only_a_regular_file_within_the_limit_is_read(monkeypatch):
    os.mkdir("inner")
    with pytest.raises(relc.RelcError, match="not a regular file"):
        relc.fit("inner", **LIVES)
    monkeypatch.setattr(table, "MAX_RECORD_ROWS", 2)
    with pytest.raises(relc.RelcError, match="more than 2 records"):
        rate(PLAIN, **LIVES)


def test_the_command_names_its_own_options(cli):
    Path("r.csv").write_text("T;U\n1.250;a\n")
    status, _, err = cli("fit", "r.csv", "--time", "T")
    assert status == 2 and "--decimal point or --decimal comma" in err


def test_a_formula_with_no_saved_value_is_a_bad_cell_and_not_an_empty_row(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    for cell in ("Hours", 10, "=A2*3", 20):
        book.active.append([cell])
    book.save(tmp_path / "lives.xlsx")
    with pytest.raises(relc.RelcError, match=r"lives\.xlsx:3:1: error: .*=A2\*3"):
        relc.fit(tmp_path / "lives.xlsx", time="Hours")


@pytest.mark.parametrize(
    ("cell", "hours"),
    [
        ("1 days 03:00:00", 27),
        ('"1 day, 3:00:00"', 27),
        ("3h", 3),
        ("45 min", 0.75),
        ("2 Hours", 2),
        ('"1,5 hrs"', 1.5),
        ("2h30", 2.5),
        ("1d 2h 30m 36s", 26.51),
        ("1 week and 2 days", 216),
        ("1y 6m", 1.5 * 8766),
        ("PT2H30M", 2.5),
        ("P1M", 730.5),
        ("P1DT1M", 24 + 1 / 60),
    ],
)
def test_durations(cell, hours):
    assert rate(f"Job,Took\na,{cell}\n", time="Took") == pytest.approx(1 / hours)


@pytest.mark.parametrize("cell", ["5 ms", "3 km", "30 min 2 h", "2 h or so", "P", "h"])
def test_what_is_no_duration(cell):
    with pytest.raises(relc.RelcError, match=r"r\.csv:3:2: .*not a number"):
        rate(f"Job,Took\na,1h\nb,{cell}\n", time="Took")


def test_durations_from_python():
    took = pd.to_timedelta(["1h", "5h"])
    for column in (took, took.to_numpy()):
        assert relc.fit({"T": column}, time="T", law="exp", unit="min")[0].mean == pytest.approx(180)


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH])
def test_a_workbooks_epoch(epoch):
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append(["From", "To", "Took"])
    for days in (0.25, 1.125):
        start = (dt.datetime(2024, 1, 1) - epoch).days
        book.active.append([start, start + days, days])
        book.active.cell(book.active.max_row, 3).number_format = "h:mm"
    book.save("b.xlsx")
    assert relc.fit("b.xlsx", law="exp", time="Took")[0].mean == pytest.approx((6 + 27) / 2)
    assert relc.fit("b.xlsx", law="exp", dates="serial", as_of="2024-01-02", **ORDERS)[0].mean == pytest.approx(6 + 24)


@pytest.mark.parametrize(
    ("content", "options", "unit", "mean"),
    [
        ("T\n30\n90\n", {}, None, 60),
        ("T\n30 min\n1:30\n", {}, "hour", 1),
        ("T,E\n[min],-\n30,1\n90,1\n", {"event": "E"}, "minute", 60),
        ("T\nmin\n30\n1.5 h\n", {"unit": "hour"}, "hour", 1),
        ("T,E\n-,-\n30,1\n90,1\n", {"event": "E"}, None, 60),
        ("T\nkm\n30\n90\n", {}, "km", 60),
    ],
)
def test_the_unit_is_told(content, options, unit, mean):
    found = fits(content, time="T", **options)
    assert (found.unit, found[0].mean, said(found)) == (unit, pytest.approx(mean), "")


def test_plain_numbers_among_durations(cli):
    Path("r.csv").write_text("Job,Took\na,1:30\nb,45\n")
    status, out, err = cli("fit", "r.csv", "--time", "Took", "--law", "exp", "--unit", "min")
    assert status == 0 and "The times are in minutes." in out and "67.5" in out
    assert "r.csv:3:2: warning" in err and "--unit" in err
    model = relc.loads('clock g ~ fitted(exp, "r.csv", time="Took")\nstate 0\n0 -> 0 on g')
    assert any("plain number among durations" in found.message for found in model.warnings)


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        ("10,F\n20,S\n30,c", {"event": "E"}),
        ("10,Failed\n20,Suspended\n30,censored", {"event": "E"}),
        ("10,Failed\n20,Suspended\n30,still running", {"censored": "E"}),
        ("10,T\n20,F\n30,F", {"event": "E"}),
        ("10,f\n20,t\n30,t", {"censored": "E"}),
        ("10,\n20+,\n>30,", {}),
        ("10,seal.\n20,Bearing\n30,", {"event": "E", "ended": "Seal"}),
        ("10,2.0\n20,1\n30,0", {"event": "E", "ended": ["2", "3"]}),
    ],
)
def test_one_failure_in_sixty_hours(cells, options):
    assert rate(f"T,E\n{cells}\n", time="T", **options) == pytest.approx(1 / 60)


SITES = "Site,Mode,T\nNorth,a,1\nSouth,a,20\nEast,b,300\nNorth,,4000\nWest,a,bad\n"


@pytest.mark.parametrize(
    ("where", "mean"),
    [
        ("Site=north", 4001 / 2),
        ({"Site": ["South", "East"]}, 160),
        (["Site != West", "Mode=a"], 10.5),
        (["Site!=West", "Site!=North"], 160),
        ("Mode=", 4000),
    ],
)
def test_where(where, mean):
    assert fits(SITES, time="T", where=where)[0].mean == pytest.approx(mean)


def test_a_word_that_no_row_has():
    assert "no row has `Nroth`" in said(fits(SITES, time="T", where=["Site!=West", "Site!=Nroth"]))


@pytest.mark.parametrize(
    ("cells", "hours"),
    [
        ("14/03/2024,8:10 PM,15/03/2024,0140", 5.5),
        ("2024-03-14,23:30,2024-03-14,24:00", 0.5),
        ("2024-03-14,08:00,2024-03-14,09:00\n2024-03-19,22:00,,", 3),
    ],
)
def test_a_date_in_two_columns(cells, hours):
    found = rate(f"A,B,C,D\n{cells}\n", start=["A", "B"], end=["C", "D"], as_of="2024-03-20")
    assert found == pytest.approx(1 / hours)


def test_a_start_and_an_end_may_share_their_day(cli):
    Path("r.csv").write_text("Day,From,To\n2024-03-14,08:00,10:00\n2024-03-15,21:00,\n")
    columns = "--start Day --start From --end Day --end To --as-of 2024-03-16 --law exp"
    line = cli("fit", "r.csv", *columns.split()).out.splitlines()[-1]
    assert relc.loads(f"{line}\nstate 0\n0 -> 0 on g\nmeasure m = mean(g)").solve()["m"] == pytest.approx(5)


def test_a_record_that_began_after_the_as_of_date_is_left_out():
    found = fits("From,To\n2024-03-01,2024-03-02\n2024-04-01 08:00,\n", as_of="2024-04-01", **ORDERS)
    assert (found.failures, found.censored, found[0].mean) == (1, 0, pytest.approx(24))
    assert "began after 2024-04-01 00:00" in said(found) and "2024-04-01 24:00" in said(found)


JOBS = "Job,Hours,Note\nWO-1,2,a\nWO-2,3,b\nWO-3,8,c\n"


@pytest.mark.parametrize(
    ("content", "row"),
    [
        (JOBS + "Total hours,13,\n", 5),
        (JOBS + "Total hours,99,\n", 5),
        (JOBS + ",4.33,MTTR\n", 5),
        (JOBS + "Average,4.3,\n", 5),
        (JOBS + "Total for the year,13,checked by Ann\n", 5),
        (JOBS + "North subtotal,13,\nWO-4,5,d\nWO-5,1,e\nSouth subtotal,6,\n", 8),
        ("Job,Hours\nAll sites: total,13\nWO-1,2\nWO-2,3\nWO-3,8\n", 2),
        ("Job,Hours\nWO-1,2\nSubtotal,9\nWO-2,3\n", 3),
        ("Hours,Job\n2,WO-1\n3,WO-2\n5,Total North\n8,WO-3\n", 4),
    ],
)
def test_a_summary_is_refused(content, row):
    with pytest.raises(relc.RelcError, match=rf"r\.csv:{row}:.*sums up"):
        rate(content, time="Hours")


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("Priority,Hours\nHigh,2\nLow,4\nAverage,3\nHigh,7\nAverage,9\n", ""),
        ("Extent,Hours\nPartial,2\nTotal,4\nPartial,3\nTotal,11\n", ""),
        (JOBS + "WO-4,6,Total loss of power\n", ""),
        ("Extent,Hours\nTotal,2\nTotal,4\n", ""),
        ("Hours\n4\n4\n4\n4\n", ""),
        (JOBS + ",13,\n", "is the sum"),
        (JOBS + ",4.33,\n", "is the mean"),
        (JOBS + "Total loss,6,\n", "labelled `Total loss`"),
    ],
)
def test_what_may_be_a_record_is_read(content, warning):
    found = fits(content, time="Hours")
    assert found.failures == content.count("\n") - 1
    assert warning in said(found) and bool(warning) == bool(said(found))


def test_ages_from_dates():
    """In days: one failed at 30, having entered at 10, and one runs at 5, having been watched from new."""
    content = "From,Seen,Age,To\n2024-01-01,2024-01-11,10,2024-01-31\n2024-02-01,2024-01-11,0,\n"
    for entry in ("Seen", "Age"):
        assert rate(content, entry=entry, as_of="2024-02-06", unit="day", **ORDERS) == pytest.approx(1 / 25)
    content = "New,Good,Bad\n2024-01-01,,2024-01-11\n2024-01-01,2024-01-11,\n"
    assert rate(content, start="New", low="Good", high="Bad", unit="day") == pytest.approx(math.log(2) / 10)


def test_a_stop_that_runs_past_midnight_in_a_log_with_one_date():
    log = "Day,From,To\n2024-01-01,08:00,10:30\n2024-01-02,23:00,01:00\n2024-01-03,22:30,24:00\n"
    found = fits(log, start=["Day", "From"], end=["Day", "To"])
    assert found[0].mean == pytest.approx(2)
    assert "r.csv:3:3" in said(found) and "next day" in said(found)
    with pytest.raises(relc.RelcError, match="before its start"):
        fits("A,From,B,To\n2024-01-02,23:00,2024-01-02,01:00\n", start=["A", "From"], end=["B", "To"])


def test_a_status_in_scientific_format():
    assert rate("Hours,Failed\n1,1.00E+00\n3,0E+00\n", **LIVES) == pytest.approx(1 / 4)


def test_no_time_at_risk_is_made_up_from_intervals():
    with pytest.raises(relc.RelcError, match="no peak") as failure:
        fits("A,B\n0,6\n0,12\n", low="A", high="B")
    assert "observed" not in str(failure.value)
