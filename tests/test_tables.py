"""Dates, workbooks, DataFrames and publishers' layouts. The values are made up."""

import json
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import tbsim
from tbsim.data.dates import Conventions
from tbsim.data.series import Reading, read_data
from tests.helpers import CONFIGS
from tests.test_fit import QUICK, published

KNOWN = ["incidence", "incidence_per_100k", "deaths", "deaths_per_100k", "resistant_incidence"]
DAY = 1 / 365.25


def read(source, country=None, **reading):
    return read_data([source], country, KNOWN, None, Reading(**reading))


def dated(write, header, cells, **reading):
    text = f"{header},incidence\n" + "".join(
        f"{cell},{n}\n" for n, cell in enumerate(cells.split(";"))
    )
    return read(write(text, "data.csv"), **reading).series["incidence"]


@pytest.mark.parametrize(
    ("header", "cells", "start", "length"),
    [
        ("date", "2020-11-01;2020-12-01;2021-01-01", 2020 + 10 / 12, 1 / 12),
        ("date", "2020-11-30;2020-12-31;2021-01-31", 2020 + 10 / 12, 1 / 12),
        ("date", "01/11/2020;01/12/2020;01/01/2021", 2020 + 10 / 12, 1 / 12),
        ("date", "11/1/20;12/1/20;1/1/21", 2020 + 10 / 12, 1 / 12),
        ("Month", "Nov 2020;December 2020;Jan. 2021", 2020 + 10 / 12, 1 / 12),
        ("month", "Nov-20;Dec-20;Jan-21", 2020 + 10 / 12, 1 / 12),
        ("period", "2020M11;2020M12;2021M01", 2020 + 10 / 12, 1 / 12),
        ("date", "2000-01;2000-02;2000-03", 2000, 1 / 12),
        ("date", "11.2020;12.2020;01.2021", 2020 + 10 / 12, 1 / 12),
        ("month", "11.2020;12.2020;1.2021", 2020 + 10 / 12, 1 / 12),
        ("month", "2020.11;2020.12;2021.01", 2020 + 10 / 12, 1 / 12),
        ("date", "2020.25;2020.50;2020.75", 2020.25, 0.25),
        ("year,month", "2020,11;2020,12;2021,1", 2020 + 10 / 12, 1 / 12),
        ("year,month", "2020,Nov;2020,Dec;2021,Jan", 2020 + 10 / 12, 1 / 12),
        ("quarter", "2020-Q4;2021-Q1;2021-Q2", 2020.75, 0.25),
        ("date", "Q4 2020;Q1 2021;Q2 2021", 2020.75, 0.25),
        ("year,quarter", "2020,Q4;2021,1;2021,2", 2020.75, 0.25),
        ("date", "2020-03-31;2020-06-30;2020-09-30", 2020, 0.25),
        ("week", "2020-W52;2020-W53;2021-W01", 2020 + 355 * DAY, 7 * DAY),
        ("year,week", "2020,52;2020,53;2021,1", 2020 + 355 * DAY, 7 * DAY),
        ("week ending", "2020-01-07;2020-01-14;2020-01-21", 2020, 7 * DAY),
        ("date", "12/01/2020;13/01/2020;14/01/2020", 2020 + 11 * DAY, DAY),
        ("date", "01/12/2020;01/13/2020;01/14/2020", 2020 + 11 * DAY, DAY),
        ("date", '28 Feb 2020;"Feb 29th, 2020";1-Mar-2020', 2020 + 58 * DAY, DAY),
        ("date", "June 29 2020;June 30 2020;July 1 2020", 2020 + 180 * DAY, DAY),
        ("date", "20200228;20200229;20200301", 2020 + 58 * DAY, DAY),
        ("time", "2020-02-28T00:00:00Z;2020-02-29 00:00;2020-03-01", 2020 + 58 * DAY, DAY),
        ("year,month,day", "2020,2,28;2020,2,29;2020,3,1", 2020 + 58 * DAY, DAY),
        ("year,day", "2020,59;2020,60;2020,61", 2020 + 58 * DAY, DAY),
        ("year", "1998/99;1999/00;2000/01", 1998, 1),
        ("Fiscal year", "2000-01;2001-02;2002-03", 2000, 1),
        ("day", "1;2;3", 0, DAY),
        ("day", "0;1;2", 0, DAY),
        ("t", "0.5;1.5;2.5", 0.5, 0),
    ],
)
def test_dates_as_people_write_them(write, header, cells, start, length):
    series = dated(write, header, cells)
    assert series.years == pytest.approx(start + (length or 1) * np.arange(3), abs=1e-9, rel=0)
    assert series.ends - series.years == pytest.approx([length] * 3, abs=1e-9)


def test_the_point_in_a_month_is_not_taken_for_the_decimal_mark(write):
    text = "month;incidence\n01.2020;1.234\n02.2020;1.310\n"
    with pytest.raises(tbsim.InputError, match="thousands separator"):
        read(write(text, "data.csv"))
    series = read(write(text + "03.2020;987,5\n", "data.csv")).series["incidence"]
    assert series.values.tolist() == [1234, 1310, 987.5]


def test_dates_that_could_be_read_both_ways_are_refused_until_the_config_says(write):
    cells = "01/01/2020;01/02/2020;01/03/2020"
    with pytest.raises(tbsim.InputError, match="day or the month first"):
        dated(write, "date", cells)
    periods = [
        dated(write, "date", cells, dates=Conventions(order=o)).period
        for o in ("day-first", "month-first")
    ]
    assert periods == ["month", "day"]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("date", "13/01/2020;01/13/2020"),
        ("date", "2020-02-28;2020-02-30"),
        ("year,month", "2020,1;2020,13"),
        ("week", "2021-W52;2021-W53"),
        ("date", "44000;44001"),
    ],
)
def test_a_date_that_cannot_be_is_refused_with_its_line(write, header, cells):
    with pytest.raises(tbsim.InputError, match=r"data\.csv:3: .*cannot be read as a time"):
        dated(write, header, cells)


def test_a_missing_value_leaves_a_gap_and_not_a_longer_period(write):
    text = "date,incidence\n2020-01-01,1\n2020-02-01,\n2020-03-01,3\n2020-04-01,\n2020-05-01,5\n"
    assert read(write(text, "data.csv")).series["incidence"].period == "month"


def test_a_workbook_and_a_dataframe_read_as_the_csv_file(write, tmp_path):
    days, values = [date(2020, 3, 2) + timedelta(7 * n) for n in range(4)], [1.234, 5, 1e-7, 20]
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Weekly")
    for row in [["Cases in Erewhon"], [], ["Date", "incidence"], *zip(days, values, strict=True)]:
        sheet.append(row)
    book.save(tmp_path / "data.xlsx")
    frame = pd.DataFrame(
        {"incidence": values}, index=[datetime(d.year, d.month, d.day) for d in days]
    )
    plain = read(write(frame.rename_axis("date").to_csv(), "data.csv")).series["incidence"]
    for source in (
        tmp_path / "data.xlsx",
        frame,
        frame["incidence"],
        frame.rename_axis("date").reset_index(),
    ):
        series = read(source).series["incidence"]
        assert (series.years.tolist(), series.values.tolist()) == (plain.years.tolist(), values)
    book.copy_worksheet(sheet)
    book.save(tmp_path / "data.xlsx")
    with pytest.raises(tbsim.InputError, match="each hold a table"):
        read(tmp_path / "data.xlsx")
    assert read(tmp_path / "data.xlsx", sheet="weekly").series
    with pytest.raises(tbsim.InputError, match="cannot be read as"):
        read(write(b"PK\x03\x04 cut short", "broken.xlsx"))


IHME = "measure_name,location_name,sex_name,age_name,cause_name,metric_name,year,val,upper,lower\n"
LAYOUTS = {
    "observatory": (
        "IndicatorCode,Location,Period type,Period,Dim1,FactValueNumeric,FactValueNumericLow,"
        "FactValueNumericHigh,Value\nMDG_0000000020,Kenya,Year,2005,,6,4,9,6 [4-9]\n",
        {"incidence_per_100k": 6},
    ),
    "portal": (
        "IND_CODE,DIM_TIME,DIM_TIME_TYPE,GEO_NAME_SHORT,RATE_PER_100000_N\n"
        "MDG_0000000017,2005,YEAR,Kenya,6\n",
        {"hiv_negative_deaths_per_100k": 6},
    ),
    "ihme": (
        IHME + "Deaths,Kenya,Male,All ages,Tuberculosis,Number,2005,4,9,1\n"
        "Deaths,Kenya,Both,All ages,Tuberculosis,Number,2005,6,9,1\n"
        "Incidence,Kenya,Both,All ages,Tuberculosis,Rate,2005,7,9,1\n",
        {"deaths": 6, "incidence_per_100k": 7},
    ),
    "bank": (
        'Time,Time Code,Country Name,Country Code,"Population, total [SP.POP.TOTL]"\n'
        "2005,YR2005,Kenya,KEN,6\n",
        {"population": 6},
    ),
    "bank by series": (
        "Country Name,Series Code,Time,Time Code,Value\nKenya,SH.TBS.INCD,2005,YR2005,6\n",
        {"incidence_per_100k": 6},
    ),
    "owid cases": (
        "Entity,Code,Year,Estimated number of new cases of all forms of tuberculosis\n"
        "Kenya,KEN,2005,6\n",
        {"incidence": 6},
    ),
    "owid hiv": (
        "Entity,Code,Year,Estimated incidence of tuberculosis cases who are HIV-positive "
        "per 100 000 population\nKenya,KEN,2005,6\n",
        {"hiv_positive_incidence_per_100k": 6},
    ),
    "owid unnamed": ("Entity,Code,Year,Rate\nKenya,KEN,2005,6\n", {}),
    "who and own": (
        "country,year,e_inc_100k,c_newinc,resistant_incidence\nKenya,2005,6,7,8\n",
        {"incidence_per_100k": 6, "notifications": 7, "resistant_incidence": 8},
    ),
}


@pytest.mark.parametrize(("text", "expected"), LAYOUTS.values(), ids=LAYOUTS)
def test_publishers_layouts(write, text, expected):
    found = read(write(text, "data.csv"), "kenya").series
    assert {name: series.values.item() for name, series in found.items()} == expected
    assert all((s.years.item(), s.ends.item()) == (2005, 2006) for s in found.values())


def test_strata_are_never_mixed_and_the_refusal_names_the_option(write):
    rows = "Deaths,Kenya,Male,All ages,Tuberculosis,Number,2005,4,9,1\n"
    path = write(IHME + rows + rows.replace("Male", "Female").replace(",4,", ",3,"), "data.csv")
    with pytest.raises(tbsim.InputError, match=r"where={'sex_name': 'Male'}"):
        read(path)
    series = read(path, where={"sex_name": "female"}).series["deaths"]
    assert series.values.tolist() == [3]
    assert "Female" in series.origin
    with pytest.raises(tbsim.InputError, match='column: "Male", "Female"'):
        read(path, where={"sex_name": "both"})


def test_whos_deaths_say_what_they_are_and_can_be_replaced(write):
    header = "year,e_pop_num,e_mort_100k,e_mort_exc_tbhiv_num,e_mort_exc_tbhiv_num_lo"
    path = write(f"{header}\n2005,200000,9,8,6\n", "data.csv")
    assert "include people with HIV" in read(path).series["deaths_per_100k"].notes[0]
    rate = read(path, columns={"deaths": "e_mort_exc_tbhiv_num"}).series["deaths_per_100k"]
    assert (rate.values.item(), rate.low.item()) == (4, 3)


def test_any_table_through_options_or_config_keys(command, write):
    rows = "".join(
        f"{2000 + n};{place};{k * (50 - n)},5\n"
        for n in range(12)
        for place, k in (("Nord", 1), ("Sud", 2))
    )
    path, egypt = write("Année;Région;Taux\n" + rows, "data.csv"), CONFIGS / "examples/egypt.yaml"
    quick = [part for key, value in QUICK.items() for part in ("--set", f"fit.{key}={value}")]
    arguments = ["fit", egypt, "--data", path, "--json", "--no-plots", *quick]
    assert '"Année", "Région", "Taux"' in command(*arguments, status=2).stderr
    arguments += ["--column", "year=Année", "--column", "incidence_per_100k=Taux"]
    assert '--where "Région=Nord"' in command(*arguments, status=2).stderr
    done = command(*arguments, "--where", "Région=Sud")
    assert 'incidence_per_100k is read from the column "Taux"' in done.stderr
    assert json.loads(done.stdout)["rows"][0]["observed"] == 100.5
    record = json.loads(Path("outputs/egypt/fit.json").read_text(encoding="utf-8"))
    again = tbsim.fit(tbsim.load(record["config"]), path)
    assert again["rows"][0]["observed"] == 100.5


def test_a_count_that_looks_like_a_rate_is_doubted(write):
    rows = "".join(f"{2000 + n},{60.8 - n:.1f},20000000\n" for n in range(12))
    experiment = tbsim.load(
        CONFIGS / "examples/egypt.yaml", {f"fit.{k}": v for k, v in QUICK.items()}
    )
    found = tbsim.fit(experiment, write("year,incidence,population\n" + rows, "data.csv"))
    assert "looks like a rate" in found["warnings"][0]


@pytest.mark.parametrize(
    ("pattern", "country", "where", "name"),
    [
        ("TB_notifications*", "Egypt", {}, "notifications"),
        ("TB_outcomes*csv", "Egypt", {}, "treatment_deaths"),
        ("TB_outcomes*xlsx", "Egypt", {}, "treatment_deaths"),
        ("IHME*", "Vietnam", {"sex_name": "Male"}, "incidence_x"),
        ("us_cdc*", None, {}, "incidence"),
    ],
)
def test_the_publishers_own_files(pattern, country, where, name):
    series = read(published(pattern), country, where=where).series[name]
    assert len(series.years) >= 10
    assert (np.diff(series.years) > 0).all()


@pytest.mark.parametrize(
    ("header", "cells", "period"),
    [
        ("t,date", "0,2020-01-01;7,2020-01-08", "instant"),
        ("t,year", "0,2020;1,2021", "instant"),
        ("year,T", "2020,5;2021,6", "year"),
        ("day,T", "1,5;2,6", "day"),
    ],
)
def test_only_a_column_t_means_instants(write, header, cells, period):
    assert dated(write, header, cells).period == period
