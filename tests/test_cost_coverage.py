"""Every person, year and option is priced and weighted, or is named in a warning. Nothing here is simulated."""

import pytest
from helpers import LINEAR
from hypothesis import given, settings
from hypothesis import strategies as st

import hivcal
from hivcal.analysis.economics.cautions import input_cautions, unvalued
from hivcal.analysis.economics.coverage import Coverage
from hivcal.analysis.economics.ledgers import options_of
from hivcal.inputs.economics.costs import read_costs
from hivcal.inputs.economics.question import Horizon
from hivcal.inputs.readers.files import File
from hivcal.inputs.scenario.frame import Frame
from hivcal.inputs.scenario.scenarios import read_scenario

HEADER = "kind,indicator,population,product,option,from_year,to_year,value,description"
RIGHT = {
    "untreated": "disability,size,untreated,,,,,0.25,",
    "treated": "disability,size,on_art,,,,,0.05,",
    "deaths": "years_lost,deaths,,,,,,30,",
    "art": "cost,number_on_art,,,,,,200,",
    "drug": "cost,number_on_prep,,ring,,,,40,",
}
PREP = 'lever = "prep"; product = "ring"; set = 0.4; efficacy = 0.5; from_year = 2026; population = '
SCENARIOS = {
    "hers": f'{PREP}"women"',
    "his": f'{PREP}"men"',
    "brief": f'{PREP}"women"; [[change]]; lever = "prep"; set = 0; from_year = 2030',
    "tests": 'lever = "testing"; multiply = 2; from_year = 2028',
}


@pytest.fixture(scope="module")
def model():
    return hivcal.load_study(LINEAR).model


def warnings_of(model, names=("hers", "his"), **rows):
    """`rows` replace those of the right table, or add to them. In one, `|` separates several."""
    table = "\n".join([HEADER, *filter(None, (RIGHT | rows).values())]).replace("|", "\n")
    files = (File(f"{name}.toml", f"[[change]]; {SCENARIOS[name]}".replace("; ", "\n").encode()) for name in names)
    options = options_of([read_scenario(file, Frame(model, 2020, 2050, ())) for file in files])
    coverage = Coverage(model, read_costs(File("c.csv", table.encode()), model), options, Horizon(2026, 2035, 0.03))
    return [*unvalued(coverage), *input_cautions(coverage, [], ["pills"])]


def ring(population="", first="", last="", value=40, product="ring", option="", description=""):
    return f"cost,number_on_prep,{population},{product},{option},{first},{last},{value},{description}"


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ({"drug": ring("women")}, "under his, no cost row is for ring among men from 2026 to 2035"),
        ({"drug": ring(option="his")}, "under hers, no cost row is for ring among women from 2026 to 2035"),
        ({"drug": ring("men") + "|" + ring("women", 2020, 2025)}, "ring among women from 2026 to 2035"),
        ({"drug": "|".join([ring("men"), ring("women", 2026, 2029), ring("women", 2030)])}, "from 2029 to 2030"),
        ({"more": ring(product="rnig")}, "no option gives the product rnig, so its rows count for nothing. Did you"),
        ({"more": ring(first=2030, value=9)}, "rows 6 and 7 are added together for ring from 2030 to 2035, but"),
        ({"more": ring("women", value=9)}, "among women from 2026 to 2035, but it has only row 6 among men"),
        ({"more": ring(last=2029, value=9) + "|" + ring(first=2030, value=9)}, "only row 6 from 2029 to 2030"),
        ({"drug": ring(description="x") + "|" + ring(first=2020, value=9, description="x")}, "both for 'x'"),
        ({"art": ""}, "under every option, no cost row is for ART from 2026 to 2035"),
        ({"art": "cost,size,women on_art,,,,,200,"}, "no cost row is for ART among men"),
        ({"art": "cost,number_on_art,,,hers;his,,,200,"}, "under baseline, no cost row is for ART"),
        ({"more": "cost,tests,hiv_negative,,,,2033.5,5,"}, "no cost row is for tests from 2033.5 to 2035"),
        ({"more": "cost,size,men,,his,2026,2029,3,"}, "under his, no cost row is for size among men"),
        ({"deaths": "years_lost,deaths,,,hers,,,30,"}, "under baseline and his, there is no years_lost for deaths"),
        ({"deaths": "years_lost,deaths,,,,2027,2034,30,"}, "deaths from 2026 to 2027 and from 2034 to 2035"),
        ({"untreated": "disability,size,early,,,,,0.1,|disability,size,men late,,,,,0.5,"}, "among women late from"),
        ({"treated": "disability,size,on_art,,,2028,,0.05,"}, "HIV among on_art from 2026 to 2028"),
    ],
)
def test_what_is_left_out_is_named(model, rows, words):
    (warning,) = warnings_of(model, **rows)
    assert words in warning


@pytest.mark.parametrize(
    ("names", "rows"),
    [
        (["hers", "his"], {}),
        (["hers", "his"], {"delivery": ring(value=45), "other": ring(product="pills")}),
        (["hers", "his"], {"drug": ring(last=2030) + "|" + ring(first=2030, value=20)}),
        (["hers", "his"], {"drug": ring("women") + "|" + ring("men", product="", value=50)}),
        (["hers", "his"], {"launch": ring(last=2028, value=9) + "|" + ring(first=2028, value=0)}),
        (["hers", "his"], {"extra": ring(option="his", value=9), "cuts": "cost,circumcisions,men,,,,,90,"}),
        (["hers"], {"drug": ring("women", 2026, 2035)}),
        (["brief"], {"drug": ring(last=2030)}),
        (["tests"], {"drug": "", "tests": "cost,tests,,,,,,5,"}),
        (["tests"], {"drug": "", "campaign": "cost,size,,,tests,2028,,1,"}),
    ],
)
def test_a_whole_table_passes_in_silence(model, names, rows):
    assert warnings_of(model, names, **rows) == []


def test_what_an_option_buys_needs_a_price(model):
    (warning,) = warnings_of(model, ["tests"], drug="")
    assert "no cost row is for tests" in warning


ROWS = st.tuples(
    st.sampled_from(["", "women", "men"]),
    st.sampled_from(["", "hers", "his"]),
    st.lists(st.integers(2024, 2037), min_size=2, max_size=2, unique=True).map(sorted),
)


@settings(max_examples=40)
@given(st.lists(ROWS, max_size=5))
def test_an_option_is_named_just_when_some_year_of_it_is_free(model, rows):
    table = "|".join(ring(people, *years, value=n, option=option) for n, (people, option, years) in enumerate(rows))
    found = warnings_of(model, drug=table)
    for name, sex in ("hers", "women"), ("his", "men"):
        priced = {
            year for who, option, years in rows if who in ("", sex) and option in ("", name) for year in range(*years)
        }
        assert any(f"under {name}, no cost row" in one for one in found) == (not priced >= set(range(2026, 2035)))


@pytest.mark.parametrize("header", ["value (US$)", "unit cost", "Cost (2024 USD)", "Price in euros"])
def test_a_header_may_name_its_currency(model, header):
    table = f"kind,indicator,{header}\ncost,number_on_art,200\n"
    assert read_costs(File("c.csv", table.encode()), model).rows[0].distribution == 200


@pytest.mark.parametrize("header", ["cost per month", "cost (US$m)"])
def test_a_header_with_a_period_or_an_unknown_scale_is_refused_once(model, header):
    with pytest.raises(hivcal.HivcalError, match="there is no column 'value'"):
        read_costs(File("c.csv", f"kind,indicator,{header}\ncost,number_on_art,200\n".encode()), model)
