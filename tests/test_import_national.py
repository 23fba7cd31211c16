"""Imports into a national study, which fill the tables that its model follows."""

import gzip
import shutil

import pandas as pd
import pytest
from agency_files import FILES, pjnz, wpp
from helpers import append, edit
from pytest import approx

import hivcal
from hivcal import HivcalError
from hivcal.inputs.agencies.conversion.inputs import SERVED, surplus
from hivcal.inputs.agencies.observations import ModelInput

ON_ART = "Treatment cascade_People living with HIV receiving ART ({})_Population_ {}.csv"
YEARS = range(1979, 2004)
SPECTRUM = {
    "years": YEARS,
    "TFR MV": [[5] * len(YEARS)],
    "ASFR MV": [[per_cent] * len(YEARS) for per_cent in (10, 25, 25, 20, 10, 5, 5)],
    "CD4ThreshHoldAdults MV": [[200] * len(YEARS)],
    "ANCTestingValues MV2": [[-9999] * (len(YEARS) - 2) + [count, -9999] for count in (9000, 8000, 150, 50)],
    "BigPop MV3": [[5000 + 10 * index for index in range(len(YEARS))]] * 162,
    "HIVBySingleAge MV2": [[0] * (len(YEARS) - 4) + [300] * 4] * 162,
    **dict.fromkeys(["AidsDeathsByAge MV2", "NewInfectionsBySingleAge MV", "OnARTBySingleAge MV"]),
}


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    return hivcal.init("national", tmp_path_factory.mktemp("national") / "study").parent


@pytest.fixture
def study(template, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(template, tmp_path / "study")


def on_art(folder, people, *counts, unit="#"):
    """For the ends of 2001 and the years after."""
    path = folder / ON_ART.format(unit, people)
    header = "".join(f",{year},{year}_Footnote" for year in range(2001, 2001 + len(counts)))
    path.write_text(f"Country{header}\nSenegal" + "".join(f",{count}," for count in counts))
    return path


def table(study, name):
    return pd.read_csv(study / f"{name}.csv")


def test_one_spectrum_file_fills_the_study(study):
    (study / "a.PJNZ").write_bytes(pjnz(**SPECTRUM))
    rows = hivcal.import_files(study / "a.PJNZ", into=study).rows
    loaded = hivcal.load_study(study)
    assert not loaded.empty_tables
    assert loaded.model.data["population"]["women", "20-24"][1979.5] == 5 * 5000
    assert loaded.model.data["fertility"]["20-24",][2000.5] == approx(0.25)
    assert loaded.model.data["art_number"]["women",][2002] == 2600
    assert set(table(study, "services").service) == {"art_threshold"}

    assert not {"size", "number_on_art"} & set(rows[~rows.population.isin(["fsw", "msm"])].indicator)
    assert rows[rows.data_kind == "model"].year.max() == 2002.5  # the file was saved in 2003
    clinics = rows[rows.error_group == "antenatal clinics"].fillna({"site": ""})
    assert set(zip(clinics.population, clinics.site, strict=True)) == {
        ("antenatal_clinics", "Pikine"),
        ("pregnant_women", ""),
    }
    assert rows[rows.versus.notna()].estimate.tolist() == [19.9, 19.9]  # Senegal is in West Africa

    written = {path: path.read_bytes() for path in study.glob("*.csv")}
    assert not hivcal.import_files(study / "a.PJNZ", into=study).info["is_written"]
    assert written == {path: path.read_bytes() for path in study.glob("*.csv")}


def test_the_uns_tables_fill_it_and_a_second_import_spares_the_users_rows(study):
    (study.parent / "people.csv.gz").write_bytes(gzip.compress(wpp("population").encode()))
    (study.parent / "births.csv").write_text(wpp("fertility"))
    (study.parent / "who.csv").write_text(FILES["who.csv"])
    files = ["people.csv.gz", "births.csv", on_art(study.parent, "All ages", 900, 1800), "who.csv"]
    rows = hivcal.import_files(files, country="Senegal", into=study).rows
    assert rows[rows.indicator == "number_with_hiv"].population.tolist() == ["all", "all"]
    assert table(study, "fertility").query("age == '20-24'").value.tolist() == [0.17] * 3
    assert table(study, "art")[["year", "population", "number"]].values.tolist() == [
        [2002, "all", 900],
        [2003, "all", 1800],
    ]

    edit(study / "population.csv", "2000.5,women,0-4,310000", "2000.5,women,0-4,333000")
    append(study / "population.csv", "2010.5,men,5-9,299000,The census")
    (study.parent / "people.csv").write_text(wpp("population", years=(1980, 2000), scale=1.1))
    info = hivcal.import_files("people.csv", into=study).info
    people = table(study, "population").set_index(["year", "sex", "age"]).value
    assert len(people) == 2 * 28 + 1 and info["other_tables"][0]["replaced"] == 3 * 28 - 1
    assert [people[2000.5, "women", "0-4"], people[2010.5, "men", "5-9"]] == [333_000, 299_000]
    assert people[2000.5, "men", "0-4"] == 330_000
    assert ["what you typed or changed is kept" in warning for warning in info["warnings"]] == [True]

    coverage = on_art(study.parent, "Adults (15+)", 5, 9, unit="%")
    parts = [on_art(study.parent, people, 400) for people in ("Adults (15+)", "Children (0-14)")]
    assert hivcal.import_files([coverage, *parts], into=study).rows.indicator.tolist() == ["on_art"] * 2
    assert table(study, "art")[["year", "population"]].values.tolist() == [[2003, "all"], [2002, "15+"], [2002, "0-14"]]


def test_tables_that_the_study_would_refuse_are_not_written(study):
    (study.parent / "people.csv").write_text(wpp("population", years=(2000, 2025)))
    (study.parent / "dhs.csv").write_text(FILES["dhs.csv"])
    before = {path: path.read_bytes() for path in study.glob("*.csv")}
    with pytest.raises(HivcalError, match=r"nothing was changed.*starts at 2000.5"):
        hivcal.import_files(["dhs.csv", "people.csv"], into=study)
    assert before == {path: path.read_bytes() for path in study.glob("*.csv")}


@pytest.mark.parametrize(
    ("given", "unwanted"),
    [
        ({"women 15+": "number", "men 15+": "coverage", "15+": "number"}, {"15+"}),
        ({"0-14": "number", "all_ages": "number"}, set()),
        ({"0-14": "coverage", "all_ages": "coverage"}, {"0-14"}),
    ],
)
def test_a_total_of_art_stands_beside_a_part_only_if_the_rest_can_be_found(given, unwanted):
    art = [ModelInput("art", given[str(people)], people, 2010, 1, "") for people in SERVED if str(people) in given]
    assert {str(each.people) for each in surplus(art)} == unwanted
