import random
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import REFERENCE, SMALL, append, edit
from hypothesis import given
from hypothesis import strategies as st

import hivcal
from hivcal import HivcalError
from hivcal.engine.sets import ParameterSets
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.numbers import NumberStyle
from hivcal.inputs.study.parameter_sets import read_parameter_sets
from hivcal.inputs.study.priors import read_priors
from hivcal.inputs.study.relations import parse_relations
from hivcal.inputs.study.targets import read_targets

FILES = Path(__file__).parent / "files"
STUDY = hivcal.load_study(SMALL)
BROKEN = pd.read_csv(FILES / "broken.csv", keep_default_na=False)


def meaning(study):
    return study.priors.rows, repr(study.targets.rows)


def loaded(path):
    return hivcal.load_study(SMALL, **{path.name.split("-")[0]: path})


@pytest.mark.parametrize("path", sorted((FILES / "ordinary").iterdir()), ids=lambda path: path.name)
def test_ordinary_files_all_read_alike(path):
    assert meaning(loaded(path)) == meaning(STUDY)


def test_every_broken_file_has_its_expected_error():
    assert sorted(BROKEN.file) == sorted(path.name for path in (FILES / "broken").iterdir())


@pytest.mark.parametrize("case", list(BROKEN.itertuples()), ids=lambda case: case.file)
def test_broken_files_name_the_place_and_the_fix(case):
    with pytest.raises(HivcalError) as caught:
        loaded(FILES / "broken" / case.file)
    error = caught.value
    assert case.file in str(error.file) and (str(error.row or ""), error.column or "") == (case.row, case.column)
    assert case.words in str(error) and error.fix


def test_every_mistake_is_reported_at_once(small, cli):
    edit(small / "priors.csv", "0.01,0.03", "0.05,0.03")
    edit(small / "targets.csv", "women,2004,0.031", "women,2004,3.1")
    edit(small / "targets.csv", "on_art,all", "on_atr,all")
    errors = cli("check", small, expect=2).err
    assert all(place in errors for place in ("priors.csv, row 3", "targets.csv, row 4", "targets.csv, row 7"))


def test_oddities_get_warnings(small):
    edit(small / "targets.csv", "0.4,0.85", "0.7,0.85")
    append(small / "targets.csv", (small / "targets.csv").read_text().splitlines()[1])
    study = hivcal.load_study(small)
    assert len(study.targets.rows) == 7
    assert "outside its own constraint" in study.warnings[0] and "repeats row 2" in study.warnings[1]


@pytest.mark.parametrize("xlsx", [False, True])
@pytest.mark.parametrize("name", ["yaounde", "dakar", SMALL])
def test_init_writes_a_copy_that_reads_alike(name, xlsx, tmp_path):
    original, copy = hivcal.load_study(name), hivcal.load_study(hivcal.init(name, tmp_path / "mine", xlsx=xlsx))
    assert meaning(copy) == meaning(original) and copy.warnings == original.warnings
    assert (copy.name, copy.settings, copy.step) == ("mine", original.settings, original.step)
    assert list(copy.scenarios) == list(original.scenarios)
    with pytest.raises(HivcalError, match="exists already"):
        hivcal.init(name, tmp_path / "mine", xlsx=xlsx)


def test_the_commented_settings_are_the_defaults(tmp_path):
    path = hivcal.init("dakar", tmp_path)
    path.write_text(re.sub(r"^# (\w+ = )", r"\1", path.read_text(), flags=re.M))
    assert hivcal.load_study(path).settings == hivcal.load_study("dakar").settings


def test_a_workbook_has_drop_downs_and_keeps_text_as_text(small, tmp_path):
    edit(small / "targets.csv", "validate,Invented", "validate,=1+1")
    hivcal.init(small, tmp_path / "mine", xlsx=True)
    sheet = openpyxl.load_workbook(tmp_path / "mine" / "study.xlsx")["targets"]
    assert len(sheet.data_validations.dataValidation) == 6
    assert [cell.data_type for row in sheet.rows for cell in row if cell.value == "=1+1"] == ["s"]


def test_parameter_sets_read_alike_from_any_kind_of_file(tmp_path):
    study, table = hivcal.load_study("dakar"), pd.read_csv(REFERENCE / "dakar" / "params.csv")
    table.to_csv(tmp_path / "plain.csv", index=False)
    table.iloc[:, ::-1].to_csv(tmp_path / "french.csv", sep=";", decimal=",", encoding="utf-16")
    table.rename(columns=str.upper).to_excel(tmp_path / "book.xlsx")
    table.to_parquet(tmp_path / "sets.parquet")
    first, *others = (read_parameter_sets(File.read(path), study.model, study.priors) for path in tmp_path.iterdir())
    for other in others:
        assert other.sets.columns == first.sets.columns and np.array_equal(other.draws, first.draws)
        np.testing.assert_allclose(other.sets.varying, first.sets.varying, rtol=1e-15)


@given(st.integers(-(10**12), 10**12), st.integers(0, 8), st.sampled_from([".", ".,", ",", ",.", ", ", ".'", ",\xa0"]))
def test_a_number_is_never_misread(digits, decimals, marks):
    value, (decimal, group) = digits / 10**decimals, (*marks, "")[:2]
    text = f"{value:,.{decimals}f}".translate({ord("."): decimal, ord(","): group})
    style = NumberStyle.of([text, f"0{decimal}25"])
    if re.fullmatch(r"-?[1-9][0-9]{0,2}\.[0-9]{3}", text) and decimal == ",":
        with pytest.raises(HivcalError, match="two ways"):  # 1.234 among decimal commas, with no other thousands
            style.parse(text)
    else:
        assert style.parse(text) == value
        assert style.parse(text + "%") == pytest.approx(value / 100)


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(["{!r}", "{:.6e}", "{:+.17G}", "{:.4f}"]))
def test_what_python_writes_is_read_as_python_reads_it(number, form):
    text = form.format(number)
    assert NumberStyle().parse(text) == float(text)


@pytest.mark.parametrize(
    "text", ["", "1,234", "1.2.3", "12,34,5", "1 23", "--1", "1e", "5%%", "1e999", "0x10", "1_000"]
)
def test_what_is_not_one_number_is_refused(text):
    with pytest.raises(HivcalError):
        NumberStyle().parse(text)


@given(
    st.sampled_from(["priors", "targets"]),
    st.integers(0, 10**6),
    st.binary(max_size=6) | st.text(max_size=6).map(str.encode),
)
def test_a_damaged_table_is_read_or_refused_but_never_crashes(kind, seed, junk):
    content, rng = (SMALL / f"{kind}.csv").read_bytes(), random.Random(seed)
    at = rng.randrange(len(content))
    file = File("damaged.csv", content[:at] + junk + content[at + rng.randrange(6) :])
    try:
        table = read_priors(file, STUDY.model) if kind == "priors" else read_targets(file, STUDY.model, 1985, 2035)
    except HivcalError as error:
        assert error.file == "damaged.csv"
    else:
        assert table.rows


def test_a_table_past_a_limit_is_refused(small):
    rows = [f"prevalence,1986-2035,{index / 1000}" for index in range(1000)]
    (small / "targets.csv").write_text("\n".join(["indicator,year,max", *rows]))
    with pytest.raises(HivcalError, match="limit of 20,000 targets"):
        hivcal.load_study(small)


EXPRESSIONS = st.recursive(
    st.sampled_from(["a", "b@2006", "2", "0.5", "1e1"]),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*"), inner)
        | st.builds("({})".format, inner)
        | st.builds("-{}".format, inner)
        | st.builds("{} / {}".format, inner, st.sampled_from(["a", "2"]))
    ),
    max_leaves=8,
)


@given(EXPRESSIONS, st.sampled_from(["<", "<=", ">", ">="]), EXPRESSIONS)
def test_a_relation_means_what_it_does_in_python(left, sign, right):
    text, sets = f"{left} {sign} {right}", ParameterSets(("a",), np.array([[3.0]]), {"b@2006": 7.0})
    (relation,) = parse_relations(text, ["a", "b@2006"])
    excess = relation.excess(sets)[0]
    assert (excess < 0 or (excess == 0 and not relation.is_strict)) == eval(
        text.replace("@2006", ""), {"a": 3.0, "b": 7.0}
    )


@given(st.text("ab@2.e()+-*/<>=_'\" ", max_size=20) | st.just("__import__('os').getcwd() < 1") | st.just("(" * 500))
def test_the_relation_parser_never_crashes(text):
    try:
        relations = parse_relations(text, ["a", "b@2"])
    except HivcalError as error:
        assert "relation" in str(error)
    else:
        assert relations and all(relation.columns <= {"a", "b@2"} for relation in relations)
