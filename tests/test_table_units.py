"""Every table reads labels and units as the targets do."""

import gzip
import re

import pytest
from helpers import ROOT

from hivcal import HivcalError
from hivcal.inputs import limits
from hivcal.inputs.populations import label_among
from hivcal.inputs.readers.figures import parse_figure
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.units import parse_unit
from hivcal.inputs.study.structure import read_structure

GROUPS = """\
group,include,sex,ages,size,turnover
other_women,yes,women,15-24 25+,rest,
fsw,yes,women,15-49,0.012,0.125
other_men,yes,men,15+,rest,
clients,yes,men,15+,0.1,0.2
nuns,no,women,15+,0.01,
"""
PARTNERSHIPS = """\
partnership,population,partner,act,partners,acts,age_gap
main,women,men,vaginal,0.15,80,5
commercial,fsw,clients,vaginal,200,1,
"""


def structure(*changes, pack=bytes):
    tables = {"groups": GROUPS, "partnerships": PARTNERSHIPS}
    for old, new in changes:
        (kind,) = [kind for kind, text in tables.items() if old in text]
        tables[kind] = tables[kind].replace(old, new)
    return read_structure({kind: File(f"{kind}.csv", pack(text.encode())) for kind, text in tables.items()}).structure


@pytest.mark.parametrize(
    "changes",
    [
        [("fsw,yes,women,15-49", "fsw,Y,Female,15 to 49"), ("nuns,no", "nuns,N")],
        [("fsw,yes,women,15-49", "fsw,oui,femmes,15-49 ans"), ("men,15+,rest", "Hommes,15 and over,Remainder")],
        [("15-24 25+", '"15 - 24 years, 25+ years"'), ("nuns,no", "nuns,não")],
        [
            ("fsw,clients,vaginal", "Sex workers,Clients of sex workers,Vaginal sex"),
            ("main,women,men", "main,Females,M"),
        ],
        [(",turnover", ",turnover (per year)"), (",size", ",size (share of their sex)"), (",ages", ",Ages (years)")],
        [(",turnover", ",turnover (% a year)"), (",0.125", ",12.5"), (",0.2\n", ",20\n")],
        [(",size", ",size (%)"), (",0.012,", ",1.2,"), (",0.1,", ",10,")],
        [(",partners,acts,age_gap", ",partners (new partners a year),acts (per partnership),age gap [years]")],
    ],
)
def test_a_structure_reads_alike_however_it_is_written(changes):
    assert structure(*changes) == structure()


def test_a_gzipped_table_reads_alike():
    assert structure(pack=gzip.compress) == structure()


@pytest.mark.parametrize(
    ("column", "unit"),
    [
        *[("turnover", unit) for unit in ("years", "months", "per month", "mean years per person", "% per month")],
        *[("acts", unit) for unit in ("per year", "per week", "%")],
        *[("size", unit) for unit in ("people", "thousands")],
        ("partners", "per month"),
        ("partners", "lifetime"),
        ("age_gap", "months"),
    ],
)
def test_a_unit_that_is_not_the_columns_own_is_refused(column, unit):
    after = "," if column in ("size", "partners", "acts") else "\n"
    with pytest.raises(HivcalError, match=re.escape(f"but its header says '{unit}'")) as raised:
        structure((f",{column}{after}", f",{column} ({unit}){after}"))
    assert (raised.value.row, raised.value.column) == (1, column)


def test_a_rate_by_the_month_is_not_taken_for_one_by_the_year():
    assert parse_unit("per 100 person-years").power == -2
    with pytest.raises(HivcalError, match="isn't by the year"):
        parse_unit("per 100 person-months")


def test_there_may_be_a_band_for_each_year_of_age():
    single_years = " ".join(f"{age}-{age}" for age in range(15, 100)) + " 100+"
    assert len(structure(("15-24 25+", single_years)).bands) == limits.AGE_BANDS


@pytest.mark.parametrize(
    ("text", "label"),
    [("9-May", "5-9"), ("05-Sep", "5-9"), ("Oct-14", "10-14"), ("2014-10-01 00:00:00", "10-14"), ("3-Mar", None)],
)
def test_ages_survive_being_made_a_date(text, label):
    assert label_among(text, ["0-4", "5-9", "10-14", "15-19"]) == label


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("1200 (1100-1300) thousand", (1_200_000, 1_100_000, 1_300_000)),
        ("950 (900-1100) thousand", (950_000, 900_000, 1_100_000)),
        ("1200 thousand (1100-1300)", (1_200_000, 1_100_000, 1_300_000)),
        ("1.2 million [980 000 - 1.4 million]", (1_200_000, 980_000, 1_400_000)),
        ("950 000 [800 000 - 1.1] million", (950_000, 800_000, 1_100_000)),
        ("1.1 thousand [900 - 1.3 thousand]", (1100, 900, 1300)),
    ],
)
def test_a_unit_is_shared_by_the_numbers_that_need_it(text, numbers):
    figure = parse_figure(text)
    assert (figure.value, figure.low.value, figure.high.value) == numbers


def test_every_limit_is_on_its_page():
    page = (ROOT / "docs/reference/formats.md").read_text().partition("## Limits")[2]
    stated = set(re.findall(r"[0-9][0-9,/]*[0-9]|[0-9]", page))
    for name, value in vars(limits).items():
        if name.isupper() and value >= 1:
            assert {f"{value:,.0f}", f"{value:.0f}", f"{value / 1e6:g}"} & stated, name
