"""Spectrum's files, by their version and by the modules that they hold."""

import pytest
from agency_files import people, pjnz, projection_tables, survey_block, tagged, zipped
from pytest import approx

import hivcal
from hivcal import HivcalError
from hivcal.inputs.agencies.reading import ImportRequest
from hivcal.inputs.agencies.recognition import read_file
from hivcal.inputs.agencies.spectrum.subpopulations import named
from hivcal.inputs.readers.files import File

NO_EPP = {"a_surv.csv": ""}
YOUNG_WOMEN = {("women", "15-19"): [3, 2, 4, 900], ("women", "20-24"): [5, 4, 6, 900]}


@pytest.fixture
def imported(tmp_path):
    def run(content, name="a.PJNZ", **options):
        (tmp_path / name).write_bytes(content)
        return hivcal.import_files(tmp_path / name, **options)

    return run


def figures(result, query, columns=("population", "year", "estimate")):
    return result.rows.query(query)[list(columns)].values.tolist()


def inputs(content, table):
    reading = read_file(File("a.PJNZ", content), ImportRequest())
    return {(each.name, str(each.people), each.year): each.value for each in reading.inputs if each.table == table}


def surveys(*given, years, names=None, of="PrevSurvey"):
    return {
        "PrevSurveyData MV3": None,
        "PrevSurveyUsed MV": None,
        "PrevSurveyYear MV": None,
        f"{of}Data MV5": survey_block(*given, broad_bands=of != "PrevSurvey"),
        f"{of}Used MV3": [[1] * len(years)],
        f"{of}Year MV3": [years],
        f"{of}Name MV3": names and [names],
    }


@pytest.mark.parametrize(
    ("version", "stock", "flow"),
    [("5.63", 2001.5, 2001), ("6.19", 2001.5, 2001), ("6,2", 2002, 2001.5), ("6.37 Beta 11", 2002, 2001.5)],
)
def test_dates_go_by_the_version(imported, version, stock, flow):
    result, size = imported(pjnz(**{"ValidVers MV": [[version]]})), sum(people(1, age, 2001) for age in range(15, 81))
    assert ["women 15+", stock, size] in figures(result, "indicator == 'size'")
    assert ["women 15+", stock, approx(size / 10)] in figures(result, "indicator == 'number_with_hiv'")
    assert ["women 15+", flow, approx(size * 0.004)] in figures(result, "indicator == 'deaths'")
    assert ["women 15+", 2002, 2600] in figures(result, "indicator == 'number_on_art' and use == 'fit'")


def test_an_older_population_has_towns_and_the_country_after_each_sex(imported):
    rows = [[count] * 4 for count in (1000, 400, 600, 2000, 900, 1100) for _ in range(81)]
    result = imported(pjnz(**{"BigPop MV3": None, "BigPop MV2": rows}))
    assert figures(result, "indicator == 'size' and use == 'fit' and year == 2000.5") == [
        ["men 15+", 2000.5, 66_000],
        ["women 15+", 2000.5, 132_000],
    ]


@pytest.mark.parametrize(("switch", "women", "children"), [(None, 2000, 200), ([[1]], 2000, 200), ([[0]], 2500, 400)])
def test_numbers_on_art_are_moved_and_then_scaled_but_per_cents_are_not(switch, women, children):
    blocks = {
        "AdultPatsAllocToFromOtherRegion": [[0] * 4, [-100] * 4],
        "AdultARTAdjFactor": [[1] * 4, [0.8] * 4],
        "AdultARTAdjFactorFlag": switch,
        "ChildTreatInputs MV3": [
            [9] * 4,
            [0, -9999, 40, 50],
            *([-9999, count, -9999, -9999] for count in (90, 110, 150)),
        ],
        "ChildARTByAgeGroupPerNum MV2": [[1] * 4, [0, 0, 1, 1], [0] * 4, [0] * 4, [0] * 4],
        "ChildPatsAllocToFromOtherRegion MV": [[50] * 4],
        "ChildARTAdjFactor MV": [[0.5] * 4],
        "ChildARTAdjFactorFlag": switch,
    }
    blocks["AdultPatsAllocToFromOtherRegion"][1][0] = blocks["ChildPatsAllocToFromOtherRegion MV"][0][0] = 0
    assert inputs(pjnz(**blocks), "art") == {
        ("number", "men 15+", 2001): 0,
        ("number", "men 15+", 2002): 1500,
        ("coverage_of_eligible", "men 15+", 2003): 0.25,
        ("number", "women 15+", 2001): 0,
        ("number", "women 15+", 2002): women,
        ("coverage_of_eligible", "women 15+", 2003): 0.3,
        ("number", "0-14", 2001): 0,
        ("number", "0-14", 2002): children,
        ("coverage_of_eligible", "0-14", 2003): 0.4,
    }


def test_a_plan_is_no_data_even_in_a_file_that_was_saved_again_later():
    coverage = [0, 10, 20, 30] + [30] * 6
    blocks = {"HAARTBySex MV": [coverage] * 3, "HAARTBySexPerNum MV": [[1] * 10] * 3, "ValidDate MV": [[45000]]}
    assert max(year for _, _, year in inputs(pjnz(years=range(2000, 2010), **blocks), "art")) == 2004


def test_births_and_services_come_in_plain_units():
    def regimen(numbers=(0, 0, 0, 0), per_cents=(0, 0, 0, 0)):
        return [["", "Number", *numbers], ["", "Percent", *per_cents]]

    regimens = regimen([0, 50, 0, 0]) + regimen([0, 10, 0, 0]) + regimen([0, 20, 0, 0]) + regimen() * 2
    regimens += regimen(per_cents=[0, 0, 60, 90]) + regimen(per_cents=[0, 0, 5, 5])
    reached = [["PrEP Oral (daily)", 1, 0, 0, 70, 900], ["PrEP ring", 2, 0, 0, 5, 9], ["PrEP PEP", 3, 8, 8, 8, 8]]
    content = pjnz(
        others={"a.RN": tagged({"NumberPeopleReached MV": reached})},
        **{
            "TFR MV": [[5, 5, 4, 4]],
            "ASFR MV": [[3], *([per_cent] * 4 for per_cent in (10, 25, 25, 20, 10, 5, 5))],
            "CD4ThreshHoldAdults MV": [[200, 200, 350, 999]],
            "ARVRegimen MV3": [["", "Percent", 100, 100, 35, 5], *regimens],
            "InfantFeedingOptions MV": [[stopped] * 4 for stopped in ([0] * 9 + [50] * 2 + [100] * 7) * 2],
        },
    )
    assert inputs(content, "fertility")["", "20-24", 2002.5] == approx(4 * 0.25 / 5)
    assert inputs(content, "population")["", "men 65+", 2000.5] == sum(people(0, age, 2000) for age in range(65, 81))
    assert {(name, year): value for (name, _, year), value in inputs(content, "services").items() if value} == approx(
        {
            **{("art_threshold", 2000.5): 200, ("art_threshold", 2001.5): 200, ("art_threshold", 2002.5): 350},
            **{("pmtct_nevirapine_number", 2001.5): 50, ("pmtct_prophylaxis_number", 2001.5): 30},
            **{("pmtct_art_during_coverage", 2002.5): 0.65, ("prep_number", 2002.5): 75},
            **{("breastfeeding_months", 2000.5): 20, ("breastfeeding_months", 2002.5): 20},
        }
    )


def test_routine_records_are_a_programmes_and_count_for_less_than_their_size(imported):
    none = [-9999] * 4

    def in_2001(value):
        return [-9999, value, -9999, -9999]

    blocks = {
        "ANCTestingValues MV4": [none, in_2001(90_000), in_2001(1500), in_2001(500), *[none] * 4, in_2001(9500)],
        "ViralSuppressionInput MV4": [*[none] * 7, in_2001(2000), in_2001(1700)],
        "KnowledgeOfStatusInput MV4": [none, none, in_2001(5200)],
        "KnowledgeOfStatusInputType MV2": [[0]],
    }
    coverage = tagged({"Coverage MV": [["Males 15-49 circumcised", 26, 10, 20, 30, 30]]})
    result = imported(pjnz(others=NO_EPP | {"a.RN": coverage}, **blocks))
    rows = result.rows.query("data_kind == 'programme' and indicator != 'number_on_art'").fillna({"design_effect": 1})
    assert rows[["indicator", "year", "estimate"]].values.tolist() == [
        ["circumcision", 2002.5, 0.3],
        ["on_art_among_diagnosed", 2002, 0.5],
        ["prevalence", 2001.5, 0.02],
        ["suppressed_among_on_art", 2001.5, 0.85],
    ]
    assert (rows.n / rows.design_effect).tolist() == approx([100, 100, 25 / 0.02, 100], rel=0.05)


def test_two_surveys_of_one_year_are_both_fitted_even_where_they_agree(imported):
    other = YOUNG_WOMEN | {("women", "20-24"): [7, 6, 8, 900]}
    result = imported(pjnz(others=NO_EPP, **surveys(YOUNG_WOMEN, other, years=[2001, 2001])))
    fitted = figures(result, "data_kind == 'survey' and indicator == 'prevalence' and use == 'fit'", ["estimate"])
    assert sorted(fitted) == [[0.03], [0.03], [0.05], [0.07]]


def test_a_study_gets_a_survey_by_age_in_place_of_its_totals(imported, tmp_path):
    hivcal.init("general", tmp_path / "study")
    bands = [(sex, f"{age}-{age + 4}") for sex in ("men", "women") for age in range(15, 50, 5)]
    survey = dict.fromkeys(bands, (4, 3, 5, 0)) | YOUNG_WOMEN
    result = imported(pjnz(**surveys(survey, years=[2002], names=["2001-02 DHS"])), into=tmp_path / "study")
    rows = result.rows[result.rows.source.str.contains("DHS|Survey of")].set_index("population")
    assert rows.use.to_dict() == {"15-49": "validate"} | {
        f"{sex} {ages}": "fit" for sex in ("men", "women") for ages in ("15-24", "25-34", "35-49")
    }
    younger, older = (sum(people(1, age, 2002) for age in range(first, first + 5)) for first in (15, 20))
    assert rows.estimate["women 15-24"] == approx((0.03 * younger + 0.05 * older) / (younger + older))
    assert rows.n["men 25-34"] == approx(2 * 0.04 * 0.96 / (0.01 / 1.96) ** 2, rel=0.3)  # from the intervals alone


def test_the_rows_after_the_oldest_are_broad_bands(imported):
    survey = {
        ("women", "15-49"): [80, 77, 83, 700],
        ("men", "0-14"): [50, 40, 60, 90],
        ("men", "50+"): [90, 85, 95, 99],
    }
    result = imported(pjnz(**surveys(survey, years=[2002], of="ARTCovSurvey")))
    assert figures(result, "indicator == 'on_art' and use == 'fit'", ["population", "estimate", "n"]) == [
        ["men 0-14", 0.5, 90],
        ["men 50+", 0.9, 99],
        ["women 15-49", 0.8, 700],
    ]


@pytest.mark.parametrize(
    ("given", "warning"),
    [
        ({"years": [1990], "of": "ARTCovSurvey"}, "as an empty slot is"),
        ({"years": [2000], "of": "ARTCovSurvey"}, "when the file has nobody on ART"),
        ({"years": [2012]}, "after the file was saved"),
        ({"years": [2002], "names": ["DHS - 1998"]}, "its name contradicts"),
    ],
)
def test_a_survey_that_contradicts_its_own_file_is_named_and_not_fitted(imported, given, warning):
    result = imported(pjnz(others=NO_EPP, **surveys(YOUNG_WOMEN, **given)))
    assert [warning in each for each in result.info["warnings"]] == [True]
    assert not figures(result, "data_kind == 'survey' and use == 'fit' and indicator != 'size'")


def test_key_populations_shares_may_be_proportions(imported):
    result = imported(pjnz(**{"KeyPops MV": [[9000, 0, 0, 0], [0.4, 0, 0, 0], [0.8, 0, 0, 0], [0] * 4]}))
    assert figures(result, "population == 'fsw'", ["indicator", "estimate"]) == [
        ["on_art", 0.8],
        ["prevalence", 0.4],
        ["size", 9000],
    ]


def test_a_concentrated_epidemic_has_sample_sizes_and_groups_by_name_or_by_tick(imported):
    parts = {"Mujeres restantes": (0.8, 9000), "HSH": (6, 400), "Grupo 3": (4, 300), "Migrantes": (3, 900)}
    surveillance = "POPULATION SIZES for:,x\n,2001,2002,2003\nHSH,4100,4200,4300\nSURVEY DATA for:,x\n" + "".join(
        f"{name}\n,2001\n% HIV,{per_cent}\n  N,{n}\nStd error,1.0\nActive?,Yes\n"
        for name, (per_cent, n) in parts.items()
    )
    ticks = '<void property="specSubPop"><array><void index="3"><boolean>true</boolean></void></array></void>'
    workset = f'<java><object><void property="name"><string>Grupo 3</string></void>{ticks}</object></java>'
    others = {"a_surv.csv": surveillance, "a.TYP": "CONCENTRATED", "a.xml": workset}
    result = imported(pjnz(others=others, **{"KeyPops MV": None, "PrevSurveyData MV3": None}))
    assert result.rows.query("data_kind == 'survey'").fillna(0)[["population", "estimate", "n"]].values.tolist() == [
        ["fsw", 0.04, 300],
        ["msm", 0.06, 400],
        ["women 15-49", 0.008, 9000],
        ["msm", 4200, 0],
    ]
    assert result.left_out.set_index("what").figures["Migrantes"] == 1


def test_subpopulations_are_known_in_four_languages():
    names = {
        "fsw": [
            "Sex workers",
            "Professionnelles du sexe",
            "PS",
            "Trabajadoras sexuales",
            "Profissionais do sexo",
            "MTS",
        ],
        "msm": ["MSM", "HSH", "Hombres que tienen sexo con hombres", "Homens que fazem sexo com homens"],
        "clients": ["Clients of sex workers", "Clients des PS", "Clientes de TS"],
        "pwid": ["IDU", "UDI", "Usuarios de drogas inyectables", "Consommateurs de drogues injectables"],
        "tgw": ["Mujeres trans", "Transgenres"],
        "women": ["Remaining females", "Reste de la population féminine", "População feminina restante"],
        "men": ["Low risk males", "Remanente Masculina", "Hommes à faible risque"],
        "None": ["Migrantes Haitianos", "Female partners of MSM", "Male truck drivers", "Militaires"],
    }
    assert {label: {str(named(name, True)) for name in each} for label, each in names.items()} == {
        label: {label} for label in names
    }
    assert str(named("PS", False)) == str(named("Urbain", False)) == "all"


@pytest.mark.parametrize(("version", "start"), [("MV2", ","), ("MV3", ",0,")])
def test_goals_has_surveys_too(imported, version, start):
    rows = ["0,2,2001,1.9,1.3,2.5,5736,1", "0,1,0,0.9,0.6,1.2,5305,1", "0,1,2001,1.7,1.3,2.1,6714,0"]
    rows += ["4,2,2001,25,18,33,435,1", "4,2,2001,18,14,22,935,1"]
    goals = f"<FitData {version}>\n\n,<Value>,5\n" + "".join(f"{start}{row}\n" for row in rows) + "<End>\n"
    result = imported(pjnz(others=NO_EPP | {"a.HV": goals}, **{"PrevSurveyData MV3": None}))
    assert figures(result, "data_kind == 'survey' and indicator == 'prevalence' and use == 'fit'") == [
        ["fsw", 2001.5, 0.25],
        ["fsw", 2001.5, 0.18],
        ["women 15-49", 2001.5, 0.019],
    ]
    assert ["0.9% (0.6 to 1.2) in men 15-49 has no year" in each for each in result.info["warnings"]] == [True]


def test_a_block_in_an_unknown_layout_is_named_and_the_rest_is_read(imported):
    result = imported(pjnz(**{"TFR MV": [[5, 5]], "ViralSuppressionInput MV9": [[1] * 4], "HIVTesting MV": [[7] * 4]}))
    assert "<TFR MV>" in result.info["warnings"][0] and len(result.rows) == len(imported(pjnz()).rows)
    assert {"<ViralSuppressionInput MV9>", "testing"} <= set(result.left_out.what)


def test_a_zip_of_regions_and_bare_tables_are_read(imported):
    regions = zipped({"west.PJNZ": pjnz("WEST_Dakar"), "east.PJNZ": pjnz("EAST_Matam", **{"KeyPops MV": None})})
    with pytest.raises(HivcalError, match=r"2 projections \(WEST_Dakar, EAST_Matam\).*--area"):
        imported(regions, "regions.zip")
    assert figures(imported(regions, "regions.zip", area="Dakar"), "population == 'fsw'")
    assert not figures(imported(regions, "regions.zip", area="Matam"), "population == 'fsw'")
    bare = imported(projection_tables().encode(), "a.DP")
    assert bare.rows.equals(imported(pjnz(others=NO_EPP)).rows) and "whole PJNZ" in bare.info["warnings"][0]
