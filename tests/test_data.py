import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tbsim
from tbsim.data.layouts import COUNTED
from tbsim.data.series import read_data

KNOWN = ["incidence", "incidence_per_100k", "deaths"]
CLEAN = "year,incidence,low,high\n2000,12500.5,11000,14000\n2001,950.25,900,1100\n2002,0,0,0\n"
EXPECTED = [[2000, 2001, 2002], [12500.5, 950.25, 0], [11000, 900, 0], [14000, 1100, 0]]
# The publishers' layouts, with made-up values.
WHO = """"country","iso2","iso3","year","e_pop_num","e_inc_100k","e_inc_100k_lo","e_inc_100k_hi"
"Côte d'Ivoire","CI","CIV",2000,1000,1,0.5,2
"Namibia","NA","NAM",2000,2000,2,,
"Namibia","NA","NAM",2001,2000,,,
"Egypt","EG","EGY",2000,3000,3,3,3
"Iran (Islamic Republic of)","IR","IRN",2000,4000,4,1,99
"""
BANK = """\ufeff"Data Source","Made up",

"Last Updated Date","2020-01-01",

"Country Name","Country Code","Indicator Name","Indicator Code","1999","2000","2001",
"Egypt, Arab Rep.","EGY","Incidence (per 100,000 people)","SH.TBS.INCD","","5","6",
"Congo, Rep.","COG","Incidence (per 100,000 people)","SH.TBS.INCD","","7","",
"Congo, Dem. Rep.","COD","Incidence (per 100,000 people)","SH.TBS.INCD","","8","",
"""
OWID = "Entity,Code,Year,Estimated incidence of all forms of tuberculosis\n"
OWID += "Africa,,2000,9\nEgypt,EGY,2000,10\n"


def read(*paths, country=None, decimal=None):
    return read_data(paths, country, KNOWN, decimal)


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN,
        *(
            f"Données, année 2020\n\n{CLEAN}".encode(name)
            for name in ("utf-8-sig", "utf-16", "cp1252")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("low,high", "Lower bound,Upper CI"),
        f"Cases, year, and more\n{CLEAN}",
        "country," + CLEAN.replace("\n2", "\n,2").replace("\n,", "\nErewhon,", 1),
        CLEAN.replace(",", ", "),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Year;Incidence;Low;High\n2000;12.500,5;11.000;14.000\n2001;950,25;900;1.100\n2002;0;0;0\n",
        "year;incidence;lo;hi\n2 000;12\u202f500,5;11 000;14 000\n"
        "2 001;950,25;900;1 100\n2 002;0;0;0\n",
        'year,incidence,low,high\n"2,000","12,500.5","11,000","14,000"\n'
        '2001.0,950.25,9E+02,"1,100"\n2002,0,0,0',
        "A title,,,\n,,,\n"
        + CLEAN.replace("\n", ",,\n,,,,\n")
        + "2003,,,\n2004,NA,,\nTotal,13450.75,,\nSource: mine,,,\n",
        "high,incidence_low,incidence,year\n0,0,0,2002\n14000,11000,12500.5,2000\n1100,900,950.25,2001\n",
    ],
    ids=range(17),
)
def test_a_spreadsheets_file_reads_as_a_clean_one(write, saved):
    series = read(write(saved, "data.csv")).series["incidence"]
    np.testing.assert_array_equal([series.years, series.values, series.low, series.high], EXPECTED)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year;incidence\n2000;1.234\n", ":2: .*decimal mark or a thousands separator"),
        ("year;incidence\n2000;1.5\n2001;2,5\n2002;1,234\n", ":4: .*line 2 has a decimal point"),
        ("year,incidence\n2000,1,5\n", ":2: .*more cells than the header"),
        ("year,incidence\n2000,1\n2000,2\n", ":3: .*values for 2000: here and on line 2"),
        ("year,incidence\n2000,<5\n", ':2: "<5" under "incidence" is not a number'),
        ("year,incidence\n2000,-5\n", ":2: .*0 or more"),
        ("year,incidence\n01/02/2000,5\n", ":2: .*day or the month first"),
        ("year,incidence,low,high\n2000,5,9,1\n", ":2: the lower bound 9 is above"),
        ("year,incidence,incidence\n2000,5,6\n", ":1: two columns"),
        ("year,incidence,deaths,low\n2000,5,6,1\n", ":1: .*could belong to several"),
        ("2000,5\n2001,6\n", ":1: there is no header"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_line(write, text, message):
    with pytest.raises(tbsim.InputError, match=f"data.csv{message}"):
        read(write(text, "data.csv"))


@pytest.mark.parametrize(("decimal", "value"), [("point", 1.234), ("comma", 1234)])
def test_the_decimal_mark_can_be_given(write, decimal, value):
    path = write("year;incidence\n2000;1.234\n", "data.csv")
    assert read(path, decimal=decimal).series["incidence"].values.tolist() == [value]


@pytest.mark.parametrize(
    ("text", "country", "values"),
    [
        *((WHO, name, [1]) for name in ("Côte d'Ivoire", "COTE D’IVOIRE", "civ", "ci", "384")),
        (WHO, "NA", [2]),
        (WHO, " egypt ", [3]),
        (WHO, "Iran", [4]),
        *((BANK, name, [5, 6]) for name in ("Egypt", "EG", "Egypt, Arab Rep.")),
        (BANK, "COD", [8]),
        (BANK, "DR Congo", [8]),
        (OWID, "africa", [9]),
        (OWID, "EGY", [10]),
    ],
    ids=lambda value: str(value)[:14],
)
def test_publishers_files_and_country_names(write, text, country, values):
    assert (
        read(write(text, "data.csv"), country=country).series["incidence_per_100k"].values.tolist()
        == values
    )


def test_a_missed_country_gets_the_nearest_and_several_files_combine(write):
    who, bank = write(WHO, "who.csv"), write(BANK, "bank.csv")
    for country, message in (("Egipt", 'Did you mean "Egypt"'), (None, "hold 4 countries")):
        with pytest.raises(tbsim.InputError, match=message):
            read(who, country=country)
    data = read(bank, who, country="egypt")
    assert data.series["incidence_per_100k"].values.tolist() == [5, 6]
    assert data.series["population"].values.tolist() == [3000]
    assert "in several files" in data.notes[0]


def test_counts_and_the_population_give_rates(write):
    path = write("year,population,incidence\n2000,200000,50\n", "data.csv")
    assert read(path).series["incidence_per_100k"].values.tolist() == [25]


@settings(max_examples=500)
@given(st.sampled_from([CLEAN, WHO, BANK, OWID]), st.randoms())
def test_any_damaged_file_is_read_or_refused(tmp_path_factory, text, random):
    data = bytearray(text.encode())
    for _ in range(random.randint(1, 5)):
        at = random.randrange(len(data))
        data[at : at + random.randint(0, 4)] = bytes(
            random.choices(b',;."\n\r\t -e09%\xff\0', k=random.randint(0, 3))
        )
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(data)
    with contextlib.suppress(tbsim.InputError):
        for series in read(path, country="Egypt").series.values():
            assert (series.values >= 0).all()
            assert (np.diff(series.years) > 0).all()


def test_what_is_skipped_or_odd_gets_a_note(write):
    data = read(write("year,incidence,low,high,from\n2000,50,3,4,1\n", "data.csv"))
    notes = [*data.series["incidence"].notes, *data.notes]
    assert "data.csv:2: incidence is 50, outside its own bounds" in notes[0]
    assert 'not read: "from"' in notes[1]


@pytest.mark.parametrize("country", ["Egypt", "EGY"])
@pytest.mark.parametrize(("other", "first"), [(WHO, 3), (BANK, 5)])
def test_a_file_with_names_alone_joins_one_with_codes(write, country, other, first):
    own = write("country,year,deaths\nEgypt,2000,9\nChad,2000,1\n", "own.csv")
    series = read_data([own, write(other, "other.csv")], country, KNOWN, None).series
    assert (series["deaths"].values[0], series["incidence_per_100k"].values[0]) == (9, first)


def test_letter_case_tells_t_and_n_from_a_models_columns(write):
    def names(header):
        return list(read_data([write(f"{header}\n2000,9\n")], None, ["t", "n"], None).series)

    assert [names(h) for h in ("year,T", "year,N", "year,n")] == [["t"], ["n"], [COUNTED]]
