import math

import pytest
from helpers import SMALL, append

import hivcal
from hivcal import HivcalError


def targets(tmp_path, *lines):
    (tmp_path / "t.csv").write_text("\n".join(lines) + "\n")
    return hivcal.load_study(SMALL, targets=tmp_path / "t.csv").targets.rows


@pytest.mark.parametrize(
    ("indicator", "figure", "unit", "expected"),
    [
        ("prevalence", "0.4", "%", 0.004),
        ("prevalence", "8.7", "Percent", 0.087),
        ("prevalence", "8.7%", "%", 0.087),
        ("prevalence", "0.4", "proportion", 0.4),
        ("incidence", "1.73", "per 100 person-years", 0.0173),
        ("incidence", "1.73", "per 1000", 0.00173),
        ("incidence", "173", '"per 100,000"', 0.00173),
        ("size", "12.5", "thousands", 12500),
    ],
)
def test_a_unit_scales_the_estimate_and_its_sd(tmp_path, indicator, figure, unit, expected):
    header = "indicator,year,estimate,sd,unit,likelihood"
    (target,) = targets(tmp_path, header, f"{indicator},2016,{figure},{figure},{unit},normal")
    assert (target.estimate, target.sd) == (expected, expected)


def test_the_columns_of_survey_error(tmp_path):
    header = "indicator,year,estimate,n,site,error_group,extra_sd"
    first, second = targets(
        tmp_path, header, "prevalence,2000,0.1,50,Kisumu,ANC,0.2", "prevalence,2001,0.1,50,KISUMU,anc,"
    )
    assert (first.site, first.error_group, first.extra_sd) == ("Kisumu", "ANC", 0.2)
    assert (second.site, second.error_group) == ("Kisumu", "ANC") and math.isnan(second.extra_sd)


def test_a_row_is_a_survey_unless_it_says_otherwise(tmp_path):
    rows = [f"prevalence,{2000 + i},0.1,50,{kind}" for i, kind in enumerate(["", "Program", "MODEL", "modelled"])]
    found = targets(tmp_path, "indicator,year,estimate,n,Data kind", *rows)
    assert [target.data_kind for target in found] == ["survey", "programme", "model", "model"]


@pytest.mark.parametrize(
    ("column", "cell"), [("unit", "per 250"), ("extra_sd", "-1"), ("extra_sd", "25"), ("data_kind", "spectrum")]
)
def test_a_bad_cell_is_located(tmp_path, column, cell):
    with pytest.raises(HivcalError) as caught:
        targets(tmp_path, f"indicator,year,estimate,n,{column}", f"prevalence,2000,0.1,50,{cell}")
    assert (caught.value.row, caught.value.column) == (2, column) and caught.value.fix


def test_survey_error_is_stored_with_the_study(small):
    assert not hivcal.load_study(small).survey_error
    assert b"survey_error = true" in hivcal.load_study(small, survey_error=True).as_files()["study.toml"]
    append(small / "study.toml", "survey_error = true")
    assert hivcal.load_study(small).survey_error
