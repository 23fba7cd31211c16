import csv
import gzip
import io
import json
import math
import re
import shutil
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import combinations
from pathlib import Path
from threading import Barrier, BrokenBarrierError

import openpyxl
import pandas as pd
import pytest
from agency_files import AIDSINFO_NAME, DHS_HEADER, FILES, GAM_HEADER, NAOMI_HEADER, people, pjnz, wpp, zipped
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import hivcal
from hivcal import HivcalError, cli
from hivcal.inputs import limits
from hivcal.inputs.agencies.vocabulary.countries import country_code
from hivcal.inputs.agencies.vocabulary.subjects import understand
from hivcal.operations.importing import stamps
from hivcal.operations.importing.destinations import Destination


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "a.PJNZ").write_bytes(pjnz())
    return tmp_path


@pytest.fixture
def study(files):
    """West Africa's model, whose ages are 15-19, 20-24, 25-49 and 50-59."""
    hivcal.init("senegal", "study")
    (files / "study/targets.csv").write_text("indicator,population,year,estimate,n\nprevalence,fsw,1990,0.1,200\n")
    return files / "study"


def rows_of(*names, **options):
    return hivcal.import_files(names, **{"country": "Senegal"} | options).rows


def one(rows, indicator, population, year, site=None):
    found = rows[(rows.indicator == indicator) & (rows.population == population) & (rows.year == year)]
    (row,) = found[found.site == site].to_dict("records") if site else found[found.site.isna()].to_dict("records")
    return {name: cell for name, cell in row.items() if pd.notna(cell)}


def left_out(imported):
    return imported.left_out.groupby("reason").figures.sum().to_dict()


FIGURES = [
    (AIDSINFO_NAME, "prevalence", "men 15-24", 2000.5, {"max": 0.001, "estimate": None, "use": "validate"}),
    (AIDSINFO_NAME, "prevalence", "men 15-24", 2001.5, {"estimate": 0.003, "ci_low": 0, "ci_high": 0.006}),
    (AIDSINFO_NAME, "prevalence", "men 15-24", 2002.5, {"estimate": 0.01, "sd": 0.001 / 12**0.5}),
    ("cascade-women.csv", "diagnosed", "women 15+", 2017.5, {"min": 0.95, "estimate": None}),
    ("cascade-women.csv", "on_art", "women 15+", 2017.5, {"estimate": 0.7, "ci_low": 0.61, "ci_high": 1}),
    ("estimates-2019.csv", "incidence", "15-49", 2010.5, {"estimate": 4e-4, "ci_high": 6e-4, "use": "validate"}),
    ("estimates-2019.csv", "number_on_art", "all_ages", 2011, {"estimate": 12300, "data_kind": "programme"}),
    ("estimates-2024.csv", "incidence", "15-49", 2020.5, {"estimate": 3.5e-4, "ci_low": 2e-4}),
    ("estimates-2024.csv", "number_with_hiv", "women 15+", 2020.5, {"estimate": 1.2e6, "ci_low": 1e6}),
    ("gam.csv", "prevalence", "fsw", 2019.5, {"estimate": 0.058, "n": 1200, "use": "fit"}),
    ("gam.csv", "prevalence", "fsw", 2020.5, {"estimate": 0.058, "use": "validate"}),
    ("gam.csv", "prevalence", "fsw", 2021.5, {"estimate": 0.062, "n": None, "use": "validate"}),
    ("gam.csv", "prevalence", "msm 15-24", 2017.5, {"estimate": 0.195, "n": None, "use": "validate"}),
    ("dhs.csv", "prevalence", "women 15-49", 2009, {"estimate": 0.08, "n": 4000, "ci_low": 0.068, "use": "fit"}),
    ("dhs.csv", "prevalence", "15-49", 2009, {"estimate": 0.063, "use": "validate"}),
    ("dhs.csv", "prevalence", "women 15-24", 2009, {"estimate": 0.035, "use": "validate"}),
    ("who.csv", "number_with_hiv", "all_ages", 2015.5, {"estimate": 43000, "ci_high": 52000, "use": "validate"}),
    ("who.csv", "number_with_hiv", "all_ages", 1985.5, {"max": 100, "estimate": None}),
    ("who-crosstab.csv", "prevalence", "15-49", 2016.5, {"estimate": 0.006, "ci_high": 0.008}),
    ("who-crosstab.csv", "prevalence", "15-49", 2010.5, {"max": 0.001}),
    ("naomi.csv", "prevalence", "women 15-24", 2016.125, {"n": 600.5, "design_effect": None, "use": "fit"}),
    ("naomi.csv", "prevalence", "women 15-49", 2016.125, {"estimate": 0.127, "use": "validate"}),
    ("naomi.csv", "prevalence", "men 15-49", 2016.125, {"estimate": 0.07, "use": "fit"}),
    ("naomi-2020.csv", "on_art", "15-49", 2015.875, {"n": 400, "design_effect": 4}),
    ("naomi-2020.csv", "suppressed", "men 0-14", 2015.875, {"estimate": 0, "n": 12}),
    ("kp.csv", "prevalence", "fsw", 2012.5, {"site": "Dakar", "estimate": 0.123, "n": 300, "use": "fit"}),
    ("kp.csv", "prevalence", "msm 15+", 2016.5, {"estimate": 0.205, "use": "fit"}),
    ("kp.csv", "prevalence", "msm 15+", 2016.5, {"site": "Mbour", "use": "validate"}),
    ("kp.csv", "suppressed", "tgw", 2018.5, {"site": "=1+1", "estimate": 0.42}),
    ("kp-size.csv", "size", "msm", 2016.5, {"estimate": 21000, "use": "fit", "likelihood": "log_error"}),
    ("who-hdx.csv", "number_with_hiv", "all_ages", 2014.5, {"estimate": 42000, "data_kind": "model"}),
    ("who-hdx.csv", "number_with_hiv", "women all_ages", 2014.5, {"estimate": 24000, "ci_high": 29000}),
    ("naomi-art.csv", "number_on_art", "15+", 2016, {"estimate": 4600, "use": "fit", "data_kind": "programme"}),
    ("naomi-art.csv", "number_on_art", "15+", 2016.5, {"estimate": 1400, "use": "validate"}),  # it lacks Thies
    ("naomi-art.csv", "suppressed_among_on_art", "15+", 2015.5, {"estimate": 0.8, "n": 1000, "design_effect": 11}),
    ("naomi-anc.csv", "prevalence", "women 15-49", 2018.5, {"site": "routine", "estimate": 0.02, "n": 10000}),
    ("naomi-anc.csv", "on_art", "pregnant_women", 2018.5, {"estimate": 0.4, "n": 200}),
    ("phia-art.csv", "on_art", "men 15-24", 2016.5, {"estimate": 0.5, "n": 200, "data_kind": "survey"}),
    ("phia-incidence.csv", "incidence", "men 15-49", 2016.5, {"estimate": 0.003, "sd": 0.0049 / 1.96}),
    ("phia-incidence.csv", "incidence", "women 15-49", 2016.5, {"estimate": 0.0125}),
    ("phia-incidence.csv", "incidence", "15+", 2016.5, {"estimate": 0.0081}),
    ("phia-wide.csv", "incidence", "men 15-24", 2015.5, {"estimate": 6e-4, "ci_high": 0.0011}),
    ("phia-prevalence.csv", "prevalence", "men 20-24", 2013.5, {"estimate": 0.07, "n": 400}),
]


@pytest.mark.parametrize(("name", "indicator", "population", "year", "expected"), FIGURES)
def test_a_figure_comes_out_in_our_terms(files, name, indicator, population, year, expected):
    row = one(rows_of(name), indicator, population, year, expected.get("site"))
    assert {column: row.get(column) for column in expected} == {
        column: approx(cell, rel=1e-3) if isinstance(cell, float) else cell for column, cell in expected.items()
    }


def test_an_interval_and_its_rounding_give_the_effective_size(files):
    row = one(rows_of("dhs.csv"), "prevalence", "women 15-49", 2009)
    variance = (0.012 / 1.959964) ** 2 + 0.001**2 / 12
    assert row["n"] / row["design_effect"] == approx(0.08 * 0.92 / variance, rel=1e-3)
    count = one(rows_of("estimates-2024.csv"), "number_with_hiv", "women 15+", 2020.5)
    assert count["sd"] == approx(math.hypot(math.log(1.4) / 3.92, 0.1 / 12**0.5 / 1.2), rel=1e-3)


def test_a_citys_size_is_fitted_only_as_a_share(files):
    count, share = rows_of("kp-size.csv").query("site == 'Dakar'").to_dict("records")
    assert (count["estimate"], count["use"]) == (4100, "validate")
    assert (share["estimate"], share["versus"], share["use"]) == (0.0052, "women 15-49", "fit")
    assert math.isnan(share["n"])
    assert rows_of("kp-size.csv", area="dakar")[["estimate", "use"]].values.tolist() == [[4100, "fit"]]


def test_spectrum_gives_every_band_and_sex(files):
    rows = rows_of("a.PJNZ")
    bands = {"15-24": range(15, 25), "15-49": range(15, 50), "15+": range(15, 81)}
    for sex, sexes in {"men ": [0], "women ": [1], "": [0, 1]}.items():
        for band, ages in bands.items():
            size, before = (sum(people(s, age, year) for s in sexes for age in ages) for year in (2002, 2001))
            expected = {"size": size, "number_with_hiv": size / 10, "infections": 0.009 * size, "deaths": 0.004 * size}
            expected |= {"prevalence": 0.1, "on_art": 0.2, "incidence": 0.009 * size / (0.9 * before)}
            expected |= {"number_on_art": 0.02 * size}  # as that year's was entered in per cent
            dates = {name: 2002 if name in ("infections", "deaths", "incidence") else 2002.5 for name in expected}
            assert {name: one(rows, name, sex + band, dates[name])["estimate"] for name in expected} == approx(expected)
    fitted = rows[(rows.use == "fit") & rows.population.str.contains(r"15\+")]
    assert fitted[fitted.indicator != "size"][["year", "estimate"]].values.tolist() == [[2002, 1500], [2002, 2600]]
    assert set(fitted.population) == {"men 15+", "women 15+"}
    assert one(rows_of("a.PJNZ", use="fit"), "number_on_art", "men 15+", 2004)["use"] == "validate"  # a plan


def test_spectrum_gives_its_clinics_surveys_and_key_populations(files):
    rows = rows_of("a.PJNZ")
    assert rows[rows.site.notna()][["site", "year", "estimate", "use"]].values.tolist() == [
        ["Rural", 2001.5, 0.014, "fit"],
        ["Pikine", 2000.5, 0.017, "fit"],
        ["Pikine", 2002.5, 0.023, "fit"],
        ["all of Urban (routine testing)", 2002.5, 0.0215, "fit"],
    ]
    assert one(rows, "prevalence", "women 15-49", 2002.5, "Pikine")["n"] == 500
    by_age = one(rows[rows.data_kind == "survey"], "prevalence", "women 15-19", 2002.5)
    assert (by_age["estimate"], by_age["use"]) == (0.024, "validate")  # Rural's survey, by age
    key = rows[rows.population.isin(["fsw", "msm", "pwid", "tgw"])]
    assert {(row.indicator, row.population): row.estimate for row in key.itertuples()} == {
        ("size", "fsw"): 9000,
        ("size", "msm"): 7000,
        ("prevalence", "fsw"): 0.125,
        ("prevalence", "pwid"): 0.045,
        ("on_art", "msm"): 0.4,
        ("infections", "tgw"): 35,
    }


def test_a_projection_of_one_area_is_not_taken_for_the_country(files):
    (files / "a.PJNZ").write_bytes(pjnz(area="WEST_Dakar"))
    assert "WEST_Dakar alone" in hivcal.import_files("a.PJNZ").info["warnings"][0]
    assert not hivcal.import_files("a.PJNZ", area="Dakar").info["warnings"]
    with pytest.raises(HivcalError, match="the other files aren't"):
        rows_of("a.PJNZ", "dhs.csv")


def test_a_damaged_or_huge_projection_is_refused(files):
    (files / "a.PJNZ").write_bytes(pjnz(**{"HIVBySingleAge MV2": [[1, 2, 3, 4]] * 17}))
    with pytest.raises(HivcalError, match=r"<HIVBySingleAge MV2> has 17 rows"):
        rows_of("a.PJNZ")
    content = bytearray(pjnz())
    entry = content.rindex(b"a.DP") - 46  # in the zip's directory, which states each member's unpacked size
    content[entry + 24 : entry + 28] = (2 * limits.PROJECTION_BYTES).to_bytes(4, "little")
    (files / "a.PJNZ").write_bytes(content)
    with pytest.raises(HivcalError, match="limit"):
        rows_of("a.PJNZ")


def resaved(text, form):
    """As a spreadsheet would: numbers lose their spaces and last zeros."""

    def number(cell):
        return float(cell) if re.fullmatch(r" ?[0-9]+(\.[0-9]+)? ?", cell) else cell

    rows = [list(map(number, row)) for row in csv.reader(io.StringIO(text))]
    width = max(map(len, rows))
    rows = [row + [""] * (width - len(row)) for row in rows]
    if form == "workbook":
        book = openpyxl.Workbook()
        book.active.append(["Notes on the next sheet"])
        sheet = book.create_sheet("data")
        for row in rows:
            sheet.append(row)
        for cell in (cell for row in sheet.rows for cell in row if cell.data_type == "f"):
            cell.data_type = "s"
        book.save(content := io.BytesIO())
        return content.getvalue()
    mark = "," if form == "french" else "."
    rows = [[f"{cell:.10g}".replace(".", mark) if isinstance(cell, float) else cell for cell in row] for row in rows]
    if form == "reversed":
        rows = [["A title"], [], *(row[::-1] for row in rows)]
    csv.writer(content := io.StringIO(), delimiter=";" if form == "french" else "\t").writerows(rows)
    return content.getvalue().encode("cp1252" if form == "french" else "utf-16")


@pytest.mark.parametrize("form", ["workbook", "french", "reversed"])
@pytest.mark.parametrize("name", FILES)
def test_a_file_imports_the_same_after_a_spreadsheet_saves_it(files, name, form):
    before = rows_of(name)
    (files / name).write_bytes(resaved(FILES[name], form))
    pd.testing.assert_frame_equal(rows_of(name), before)


@pytest.mark.parametrize("label", ["2008-09", "2008-2009", "Sep-08", "2008-09-01 00:00:00", "01/09/2008"])
def test_a_surveys_years_survive_being_made_a_date(files, label):
    (files / "dhs.csv").write_text(FILES["dhs.csv"].replace("2008-09", label))
    assert set(rows_of("dhs.csv").year) == {2009}


def test_a_mark_of_thousands_is_no_fraction_in_a_year_or_a_count(files):
    before = rows_of("gam.csv")
    (files / "gam.csv").write_text(FILES["gam.csv"].replace(",2019,", ',"2,019",').replace("1200", "1.200"))
    pd.testing.assert_frame_equal(rows_of("gam.csv"), before)


def test_countries_go_by_any_agencys_spelling():
    spellings = {
        "CIV": ["Côte d'Ivoire", "Cote dIvoire", "CÃ\xb4te d’Ivoire", "C?te d'Ivoire", "Ivory Coast", "civ", "384"],
        "SWZ": ["Swaziland", "eSwatini", "SZ"],
        "COD": ["Congo RD", "Congo, Dem. Rep.", "Congo Democratic Republic", "République démocratique du Congo"],
        "COG": ["Congo", "Congo, Rep.", "Republic of the Congo"],
        "TZA": ["United Republic of Tanzania", "Tanzania"],
        "BOL": ["Bolivia (Plurinational State of)"],
        "KOR": ["Republic of Korea"],
        "GIN": ["Guinea"],
        "GNB": ["Guinea-Bissau"],
        "ETH": ["ET"],
        "NER": ["Niger"],
        "XKX": ["Kosovo", "412"],
        "CAF": ["RCA", "Central African Rep."],
        "EGY": ["Egypt, Arab Rep."],
        "IRN": ["Iran, Islamic Rep."],
        "YEM": ["Yemen, Rep."],
        "LCA": ["St. Lucia"],
        None: ["Global", "Nigera", "Africa", "", "..."],
    }
    assert {code: list(set(map(country_code, names))) for code, names in spellings.items()} == {
        code: [code] for code in spellings
    }


@pytest.mark.parametrize(
    ("heading", "meaning"),
    [
        ("New HIV infections (per 1000 uninfected population)", "incidence None per 1000"),
        ("Reported number of people receiving antiretroviral therapy", "number_on_art None number"),
        ("Number of people dying from HIV-related causes", "deaths None number"),
        ("Among people who know their HIV status, the percent on ART Men (15+)", "on_art_among_diagnosed men 15+ %"),
        ("Among people on ART, the percent with suppressed viral load All ages", "suppressed_among_on_art all_ages %"),
        ("Men who have sex with men: Population size estimate", "size msm number"),
        ("AIDS-related deaths in children(0-14)", "deaths 0-14 number"),
        ("HIV prevalence (%) among sex workers, less than 25", "prevalence fsw 15-24 %"),
        ("HIV prevalence in children (15-49)", None),
        ("HIV prevalence among people on ART", None),
        ("Knowledge of HIV status among sex workers", None),
        ("Deaths averted due to ART", None),
        ("TB-related deaths among people living with HIV", None),
        ("Incidence:prevalence ratio", None),
        ("Percent change in new HIV infections since 2010", None),
        ("Number of people living with HIV who know their status", None),
        ("HIV testing and status awareness among sex workers", None),
        ("Adults and children newly enrolled in HIV treatment", None),
        ("AIDS deaths per 1000 population", None),
    ],
)
def test_a_heading_is_understood_whole_or_not_at_all(heading, meaning):
    subject = understand(heading)
    assert (subject and f"{subject.indicator} {subject.people} {subject.unit.name}") == meaning


@pytest.mark.parametrize(
    ("name", "text", "options", "message"),
    [
        ("x.csv", "Apples,Pears\n1,2\n", {}, "layout is unknown.*Apples, Pears.*DHS API"),
        ("x.csv", "", {}, "empty|no table"),
        ("x.csv", FILES["who.csv"], {"country": None}, "2 countries: Mali; Senegal.*--country"),
        ("x.csv", FILES["who.csv"], {"country": "Senegl"}, "no rows of Senegl.*--country 'Senegal'"),
        ("x.csv", FILES["naomi.csv"], {"area": "Dakka"}, "unknown area 'Dakka'.*Dakar"),
        ("x.csv", FILES[AIDSINFO_NAME], {}, "--indicator"),
        ("syphilis-prevalence-15-49.csv", FILES[AIDSINFO_NAME], {}, "--indicator"),
        ("prevalence-adults.csv", FILES[AIDSINFO_NAME], {}, "--population"),
        ("incidence-15-49.csv", FILES[AIDSINFO_NAME], {}, "unit of its incidence, which runs from 0 to 1.*--unit"),
        ("x.csv", "Year,Sex,Age,Prevalence\n2016,male,15-49,0.4\n", {}, "--unit"),
        ("x.csv", "Year,Sex,Age,Prevalence\n2016,1,15-49,4\n2016,2,15-49,6\n", {}, "could be either"),
        ("x.csv", FILES["dhs.csv"], {"unit": "proportion"}, "row 2: 8 is more than everyone"),
        ("x.csv", FILES["dhs.csv"], {"population": "15+"}, "several populations"),
        ("x.csv", FILES["kp.csv"], {"indicator": "deaths"}, "several indicators"),
        ("x.csv", FILES["estimates-2024.csv"].replace(",,,Adults", ",,,,Adults"), {}, "stands above 'Low'"),
        (AIDSINFO_NAME.replace("Young males", "Urban males"), FILES[AIDSINFO_NAME], {}, "'Urban males.*--population"),
        ("x.csv", wpp("population").replace("PopMale", "Men"), {}, "layout is unknown"),
        ("x.csv", wpp("population").replace(",20-24,20,5,", ",20-21,20,2,"), {}, "no whole figure for women of 20-24"),
        ("x.csv", DHS_HEADER, {}, "no figure"),
    ],
)
def test_what_is_unclear_is_refused_with_the_option_that_settles_it(files, name, text, options, message):
    (files / name).write_text(text)
    with pytest.raises(HivcalError, match=message):
        rows_of(name, **options)


def test_options_supply_overrule_or_pick(files):
    (files / "x.csv").write_text(FILES[AIDSINFO_NAME])
    rows = rows_of("x.csv", indicator="incidence", population="Females 15 to 49", unit="per 1000", use="fit")
    row = one(rows, "incidence", "women 15-49", 2001.5)
    assert (row["estimate"], row["use"]) == (0.0003, "fit")
    assert one(rows_of("x.csv", indicator="on_art", population="15+"), "on_art", "15+", 2001.5)["estimate"] == 0.003
    assert "given for all_ages" in one(rows_of("who.csv", population="15+"), "number_with_hiv", "15+", 2015.5)["source"]
    assert set(rows_of("dhs.csv", population="women").population) == {"women 15-24", "women 15-49"}
    assert set(rows_of("a.PJNZ", indicator="deaths").indicator) == {"deaths"}
    for name, area, estimate in (
        ("gam.csv", "Thies", 0.091),
        ("dhs.csv", "Kolda", 0.112),
        ("naomi.csv", "SEN_2_1", 0.09),
    ):
        assert rows_of(name, area=area).estimate.tolist() == [estimate]


def test_every_row_is_accounted_for_and_a_contradiction_is_named(files):
    for name in "gam.csv", "dhs.csv", "naomi.csv", "kp.csv":
        imported = hivcal.import_files(name, country="SEN")
        assert len(imported.rows) + imported.left_out.figures.sum() == FILES[name].count("\n") - 1
    assert re.match(r"kp.csv, row 3: the estimate 0.12 is outside its interval.*Kolda", imported.info["warnings"][0])


def test_a_country_with_only_empty_cells_is_no_error(files):
    imported = hivcal.import_files("who.csv", country="Mali", out="mali.csv")
    assert pd.read_csv("mali.csv").empty and "only empty cells for Mali" in imported.info["warnings"][0]


def test_a_copied_survey_is_pointed_out(files):
    copy = FILES["naomi.csv"].removeprefix(NAOMI_HEADER).replace("2016", "2020")
    (files / "naomi.csv").write_text(FILES["naomi.csv"] + copy)
    assert "SEN2016PHIA and SEN2020PHIA have the same figures" in hivcal.import_files("naomi.csv").info["warnings"][0]


def test_a_column_in_per_cent_gets_per_cents(study):
    (study / "targets.csv").write_text("indicator,population,year,estimate (%),n\nprevalence,fsw,1990,10,200\n")
    rows_of("dhs.csv", population="men", into=study)
    assert [target.estimate for target in hivcal.load_study(study).targets.rows] == [0.1, 0.041]


def test_the_bulk_estimates_join_their_intervals(files):
    lines = [
        f"People living with HIV,Number,Adults (15+) {end}estimate,Senegal,SEN,2020,UNAIDS_Estimates_,{value},,,\n"
        for end, value in [("lower ", 31000), ("", 36500), ("upper ", 42000)]
    ]
    (files / "x.csv").write_text(GAM_HEADER + "".join(lines))
    row = one(rows_of("x.csv"), "number_with_hiv", "15+", 2020.5)
    assert [row[column] for column in ("ci_low", "estimate", "ci_high", "use")] == [31000, 36500, 42000, "validate"]


BAND = st.tuples(st.sampled_from(["both", "female", "male"]), st.integers(3, 9), st.integers(1, 4))


@settings(max_examples=25, derandomize=True, deadline=None)
@given(bands=st.sets(BAND, min_size=1, max_size=8))
def test_the_fitted_set_never_overlaps_and_covers_all_that_any_could(tmp_path_factory, bands):
    cells, lines = {}, []
    for index, (sex, first, length) in enumerate(sorted(bands)):
        ages, estimate = range(5 * first, 5 * (first + length)), (index + 1) / 100
        cells[estimate] = {(s, age) for s in ("female", "male") if sex in (s, "both") for age in ages}
        lines.append(f"prevalence,S,CY2016Q1,SEN,,all,{sex},{ages[0]}-{ages[-1]},500,400,{estimate},,,\n")
    path = tmp_path_factory.mktemp("survey") / "x.csv"
    path.write_text(NAOMI_HEADER + "".join(lines))
    fitted = [cells[estimate] for estimate in rows_of(path).query("use == 'fit'").estimate]

    def covered(chosen):
        everyone = set().union(*chosen)
        return len(everyone) if len(everyone) == sum(map(len, chosen)) else 0

    assert covered(fitted) == max(covered(c) for n in range(1, 9) for c in combinations(cells.values(), n))


def test_a_study_takes_what_its_model_can_express_and_only_once(study):
    everything, original = [*FILES, "a.PJNZ"], (study / "targets.csv").read_bytes()
    assert hivcal.import_files(everything, country="SEN", into=study, dry_run=True).info["added"] > 100
    assert (study / "targets.csv").read_bytes() == original

    imported = hivcal.import_files(everything, country="SEN", into=study)
    loaded = hivcal.load_study(study)
    assert len(loaded.targets.rows) == len(imported.rows) + 1 and not [
        w for w in loaded.warnings if "survey-error" not in w
    ]
    assert not imported.rows.population.str.contains(r"\+|all_ages|tgw").any()
    assert {"the model lacks the population", "a head count of one place, which --area would pick"} <= set(
        left_out(imported)
    )
    written = (study / "targets.csv").read_bytes()
    assert hivcal.import_files(everything[::-1], country="SEN", into=study).rows.empty
    assert (study / "targets.csv").read_bytes() == written


def test_narrow_bands_are_pooled_only_where_they_fill_one_of_the_models(study):
    lines = [f"2013,0,[{age}:{age + 5}),{age},{n},{p}\n" for age, n, p in [(25, 100, 10), (30, 300, 20), (35, 100, 30)]]
    (study / "x.csv").write_text("Year,Gender,AgeBin,start age,Count,Prevalence\n" + "".join(lines))
    assert rows_of(study / "x.csv", into=study).empty
    with (study / "x.csv").open("a") as file:
        file.write("2013,0,[40:50),40,500,40\n")
    row = one(rows_of(study / "x.csv", into=study), "prevalence", "men 25-49", 2013.5)
    assert (row["estimate"], row["n"]) == approx((0.3, 1000), rel=0.03) and row["estimate"] == 0.3


def test_a_survey_that_is_fitted_already_is_not_fitted_again(study):
    (study / "x.csv").write_text(FILES["naomi.csv"].replace("2016PHIA,CY2016Q1", "2008DHS,CY2008Q4"))
    (study / "y.csv").write_text(FILES["naomi.csv"].replace("2016PHIA,CY2016Q1", "2009PHIA,CY2009Q1"))
    assert set(rows_of("dhs.csv", study / "x.csv").query("year < 2009").use) == {"validate"}
    rows_of("dhs.csv", into=study)
    assert set(rows_of(study / "x.csv", into=study).use) == {"validate"}
    assert "fit" in set(rows_of(study / "y.csv", into=study).use)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8-sig"])
def test_a_users_csv_keeps_its_rows_and_its_form(study, encoding):
    head, body = "Mes enquêtes\r\nYear;Indicator;Estimate;n;Notes", '\r\n1990;prevalence;0,10;200;"à\nrevoir"'
    (study / "targets.csv").write_bytes((head + body).encode(encoding))
    rows_of("kp.csv", "dhs.csv", into=study)
    text = (study / "targets.csv").read_bytes().decode(encoding)
    assert text.startswith(head + ";population;") and body + ";;" in text
    assert "2012,5;prevalence;0,123;300;;fsw;" in text and ";'@Thies;survey;'=HYPERLINK" in text
    assert rows_of("kp.csv", "dhs.csv", into=study).empty


def test_a_users_workbook_keeps_its_formats_and_its_formulas_values(files):
    hivcal.init("dakar", "book", xlsx=True)
    path = files / "book/study.xlsx"
    book = openpyxl.load_workbook(path)
    sheet = book["targets"]
    header = [cell.value for cell in sheet[1]]
    sheet.cell(1, header.index("site") + 1).value = None
    sheet.cell(2, header.index("year") + 1, "=2000+1").font = openpyxl.styles.Font(italic=True)
    book.save(content := io.BytesIO())
    with zipfile.ZipFile(content) as saved, zipfile.ZipFile(path, "w") as calculated:
        parts = {
            name: re.sub(rb"(2000\+1</f>)<v ?/?>(</v>)?", rb"\1<v>2001</v>", saved.read(name))
            for name in saved.namelist()
        }
        for name, part in parts.items():
            calculated.writestr(name, part)
    before = hivcal.load_study("book").targets.rows

    added = rows_of("kp.csv", "dhs.csv", into="book")
    after = hivcal.load_study("book").targets.rows
    assert len(after) == len(before) + len(added) and "@Thies" in [target.site for target in after]
    with zipfile.ZipFile(path) as now:
        assert [name for name, part in parts.items() if now.read(name) != part] == ["xl/worksheets/sheet2.xml"]
    sheet = openpyxl.load_workbook(path)["targets"]
    formulas = [cell for row in sheet.rows for cell in row if cell.data_type == "f"]
    assert [(cell.value, cell.font.italic) for cell in formulas] == [("=2000+1", True)]
    assert sheet.data_validations.count and sheet.cell(len(before) + 2, 1).value  # with no gap


def test_a_failed_import_changes_nothing(study):
    original = (study / "targets.csv").read_bytes()
    for names, into, message in [(["dhs.csv", "study/study.toml"], study, "unknown"), (["dhs.csv"], "mali", "bundled")]:
        with pytest.raises(HivcalError, match=message):
            rows_of(*names, into=into)
    for out, message in ("dhs.csv", "one of the files"), (study / "targets.csv", "--force"):
        with pytest.raises(HivcalError, match=message):
            rows_of("dhs.csv", out=out)
    assert (study / "targets.csv").read_bytes() == original


@pytest.mark.parametrize("out", ["new.csv", "new.xlsx", "new.parquet"])
def test_out_is_a_table_of_targets(study, out):
    rows_of("gam.csv", out=out)
    rows = rows_of("dhs.csv", "naomi.csv", out=out)
    assert len(hivcal.load_study(study, targets=out).targets.rows) == len(rows) == 9


MSM = "Men who have sex with men_HIV prevalence among men who have sex with men_Population_ {}.csv"
ON_ART = "Treatment cascade_People living with HIV receiving ART ()_Population Adults (15+) (1).csv"
LATEST = "Country,Most recent data as of 2024,Most recent data as of 2024_Footnote\nSenegal,11.5,"


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        (MSM.format("Less than 25"), "Country,2020,2020_Footnote\nSenegal,4.5,", ["msm 15-24", 2020.5, 0.045, None]),
        (MSM.format("25+"), "Country,2020,2020_Footnote\nSenegal,4.5,", ["msm 25+", 2020.5, 0.045, None]),
        (MSM.format("Total"), LATEST + '"Source: IBBS 2019-20; sample size: 2015"', ["msm", 2020, 0.115, 2015]),
        (ON_ART, "Country,2018,2018_Footnote\nSenegal,45,", ["15+", 2019, 45, None]),
        (ON_ART, "Country,2018,2018_lower,2018_upper\nSenegal,45,40,52", ["15+", 2018.5, 0.45, None]),
    ],
)
def test_every_word_of_a_downloads_name_counts(files, name, text, expected):
    (files / name).write_text(text)
    (row,) = rows_of(name).replace({math.nan: None})[["population", "year", "estimate", "n"]].values.tolist()
    assert row == expected


def test_what_a_download_leaves_unsaid_is_not_guessed(files):
    (files / MSM.format("Total")).write_text(LATEST + "Source: a survey")
    with pytest.raises(HivcalError, match="no footnote that gives one year"):
        rows_of(MSM.format("Total"))
    (files / "urban-prevalence-15-49.csv").write_text(FILES[AIDSINFO_NAME])
    (warning,) = hivcal.import_files("urban-prevalence-15-49.csv", country="SEN").info["warnings"]
    assert warning.endswith("mean nothing: urban.")
    (files / "plhiv-15-49.csv").write_text("States,2019,2019_lower,2019_upper\nNorth,31 000,25 000,38 000\nSouth,5,4,6")
    assert rows_of("plhiv-15-49.csv", area="north").estimate.tolist() == [31000]
    with pytest.raises(HivcalError, match=r"--area would pick \(North, South"):
        rows_of("plhiv-15-49.csv")


def test_a_packed_file_imports_as_the_plain_one_does(files):
    (files / f"{AIDSINFO_NAME}.gz").write_bytes(gzip.compress(FILES[AIDSINFO_NAME].encode()))
    (files / "x.zip").write_bytes(zipped({AIDSINFO_NAME: FILES[AIDSINFO_NAME], "README.txt": "Hello"}))
    for name in f"{AIDSINFO_NAME}.gz", "x.zip":
        pd.testing.assert_frame_equal(rows_of(name), rows_of(AIDSINFO_NAME))
    (files / "x.gz").write_bytes(gzip.compress(FILES["dhs.csv"].encode())[:-20])
    with pytest.raises(HivcalError, match="readable gzip"):
        rows_of("x.gz")


def test_the_uns_population_is_read_from_its_tables_and_its_queries(files):
    (files / "long.csv").write_text(wpp("population"))
    ages = range(0, 105, 5)
    header = ",".join(f"{age}-{age + 4}" if age < 100 else "100+" for age in ages)
    (files / "wide.csv").write_text(
        f"Population by age and sex (thousands)\nISO 3166-1 numeric code,Location,Time,Sex,{header}\n"
        f"686,Senegal,2000,Male,{','.join(str(300 - 2 * age) for age in ages)}\n"
        f"686,Senegal,2000,Female,{','.join(str(310 - 2 * age) for age in ages)}\n"
    )
    for name in "long.csv", "wide.csv":
        rows = hivcal.import_files(name).rows  # the region of Micronesia is no second country
        assert one(rows, "size", "women 15-24", 2000.5)["estimate"] == 280_000 + 270_000
        assert one(rows, "size", "men 15+", 2000.5)["estimate"] == sum(1000 * (300 - 2 * age) for age in ages[3:])


@pytest.mark.parametrize(
    "edit",
    [
        lambda text: text + "prevalence,fsw,,2001,0.2\n",
        lambda text: text.replace(",0.041,", ",0.042,"),
        lambda text: text.replace(",fit,", ",validate,", 1),
        lambda text: text + "# checked against the report\n",
        lambda text: text.replace("imported\n", "imported,notes\n").replace("]\n", "],doubtful\n", 1),
    ],
)
def test_out_never_replaces_what_a_user_has_typed(files, edit):
    rows_of("dhs.csv", out="a.csv")
    (files / "a.csv").write_text(edited := edit((files / "a.csv").read_text("utf-8-sig")))
    with pytest.raises(HivcalError, match=r"has been edited.*--force"):
        rows_of("gam.csv", out="a.csv")
    assert (files / "a.csv").read_text() == edited
    rows_of("gam.csv", out="a.csv", force=True)


@pytest.mark.parametrize("form", ["workbook", "french"])
def test_saving_an_import_in_a_spreadsheet_is_no_edit(study, form):
    rows_of("dhs.csv", "gam.csv", "kp-size.csv", out="a.csv")
    (study / "a.csv").write_bytes(resaved((study.parent / "a.csv").read_text("utf-8-sig"), form))
    table = hivcal.load_study(study, targets=study / "a.csv").targets.table
    assert len(table.body) > 8 and all(map(stamps.is_as_imported, table))


def test_a_table_whose_rows_have_no_stamps_is_kept_when_it_is_replaced(files):
    old = rows_of("dhs.csv").drop(columns="data_kind").to_csv(index=False)
    (files / "a.csv").write_text(old)
    rows_of("gam.csv", out="a.csv")
    assert [path.read_text() for path in files.glob("a-*.csv")] == [old]


def test_two_imports_at_once_both_keep_their_rows(study, monkeypatch):
    both, write = Barrier(2), Destination.write

    def write_together(self, contents):
        with suppress(BrokenBarrierError):  # which is what the lock brings about
            both.wait(0.5)
        write(self, contents)

    monkeypatch.setattr(Destination, "write", write_together)
    with ThreadPoolExecutor(2) as pool:
        added = sum(map(len, pool.map(lambda name: rows_of(name, into=study), ["dhs.csv", "gam.csv"])))
    assert len(hivcal.load_study(study).targets.rows) == added + 1


def test_a_second_country_is_noticed(study):
    (study / "x.csv").write_text(FILES["naomi.csv"].replace("SEN", "ZMB"))
    assert not hivcal.import_files("dhs.csv", into=study).info["warnings"]
    assert not hivcal.import_files("naomi.csv", into=study).info["warnings"]
    (warning,) = hivcal.import_files(study / "x.csv", into=study).info["warnings"]
    assert "has rows of Senegal, and these files are of Zambia" in warning


@pytest.mark.parametrize("xlsx", [False, True])
def test_importing_again_with_use_changes_those_rows(files, xlsx):
    hivcal.init("dakar", "book", xlsx=xlsx)
    before = hivcal.load_study("book").targets.rows
    names = "estimates-2019.csv", "dhs.csv"

    def uses():
        rows = [row for row in hivcal.load_study("book").targets.rows if repr(row) not in map(repr, before)]
        return {(row.indicator, row.population): row.has_likelihood for row in rows}

    rows_of(*names, into="book")
    first = uses()
    assert not first["incidence", "15-49"] and first["prevalence", "men 15-49"] and not first["prevalence", "15-49"]
    assert hivcal.import_files(names, country="SEN", into="book", use="fit").info["changed"] == 1
    assert uses() == first | {("incidence", "15-49"): True}
    rows_of(*names, into="book", use="validate")
    assert uses() == dict.fromkeys(first, False)


def test_a_row_with_no_likelihood_gets_one_when_it_is_to_be_fitted(study):
    rows_of("gam.csv", into=study)
    rows_of("gam.csv", into=study, use="fit")
    loaded = hivcal.load_study(study).targets
    assert [row.has_likelihood for row in loaded.rows if row.year in (2020.5, 2021.5)] == [False, True]
    assert all(map(stamps.is_as_imported, list(loaded.table)[1:]))


def test_a_users_own_model_may_start_with_no_targets(files):
    shutil.copytree(Path(__file__).parents[1] / "examples/small-model", "own")
    (files / "own/targets.csv").write_text("indicator,population,year,estimate\n")
    assert len(rows_of("gam.csv", into="own")) == len(hivcal.load_study("own").targets.rows) > 0


def test_the_command_says_what_it_did(study, capsys):
    assert cli.run(["import", "dhs.csv", "kp.csv", "--into", "study", "--dry-run"]) == 0
    printed = capsys.readouterr()
    assert re.search(r"prevalence +women 15-49 +2009 +0.08 +1 +0", printed.out)
    assert "1  not one of hivcal's indicators: Circumcised men" in printed.out and "Nothing was written" in printed.out
    assert "kp.csv, row 3" in printed.err and "--survey-error" in printed.err
    assert cli.run(["import", "dhs.csv", "--out", "new.csv", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["added"] == len(pd.read_csv("new.csv")) == 4
