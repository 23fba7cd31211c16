"""Files as people really save them: each is read rightly, warned of or refused, and never misread in silence."""

import io
import math
import re
import zipfile

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import SMALL, append
from openpyxl.styles import Font

import hivcal
from hivcal import HivcalError
from hivcal.analysis.data_checks.before_fit import doubts_of
from hivcal.engine.populations import Populations
from hivcal.inputs.populations import standard_labels, tidy_population
from hivcal.inputs.readers.figures import parse_figure
from hivcal.inputs.readers.files import File
from hivcal.inputs.readers.grids import grids
from hivcal.inputs.readers.toml import Section
from hivcal.inputs.scenario.slots import Limits, select_slots
from hivcal.inputs.study.priors import read_priors
from hivcal.inputs.study.targets import read_targets
from hivcal.models import find_model

MODEL = hivcal.load_study(SMALL).model
AGED = find_model("west-africa")
SURVEY = "indicator,population,year,estimate,n"
INTERVAL = "indicator,population,year,estimate,ci_low,ci_high,likelihood"


def read(content, model=MODEL):
    """Text has ` | ` between its rows."""
    content = content.replace(" | ", "\n").encode() + b"\n" if isinstance(content, str) else content
    return read_targets(File("mine", content), model, 1985, 2035)


def column(targets, name):
    return [getattr(target, name) for target in targets.rows]


# The table, what it must be read as, and words of its one warning, if it has one.
READ = [
    ("indicator,year,positives,n | prevalence,2011,112,280,", {"n": [280]}, None),
    (f"{SURVEY},sampled | prevalence,all,2011,0.3,90,women", {"population": ["all"]}, None),
    (f"{SURVEY},age | prevalence,all,2011,0.3,90,27.5", {"population": ["all"]}, None),
    (
        f"{SURVEY} | prevalence,Femmes,2011,3%,90 | prevalence,Both Sexes,2012,3%,90",
        {"population": ["women", "all"]},
        "",
    ),
    (
        "indicator,Key population,year,estimate,n | prevalence,Sex workers,2011,0.3,90",
        {"population": ["fsw"]},
        "part of the population",
    ),
    (
        "indicator,stratum,year,estimate,n | prevalence,clients,2011,0.3,90",
        {"population": ["clients"]},
        "part of the population",
    ),
    (
        f"{SURVEY},sex | prevalence,fsw,2011,0.3,90,F | prevalence,all,2012,0.1,90,M",
        {"population": ["fsw", "men"]},
        "part of the population",
    ),
    (f"{SURVEY},step | on_art,all,2011,0.3,90,on ART", {"population": ["all"]}, "ignored"),
    (f"{SURVEY},unweighted_cases | prevalence,all,2011,0.3,90,85", {"n": [90]}, "this column is ignored.$"),
    (f"{SURVEY},weighted N | prevalence,all,2011,0.3,90,85", {"weight": [1]}, "this column is ignored.$"),
    (f"{SURVEY},source | prevalence,men,2011,0.3,45,112 | prevalence,men,2012,0.3,45,7", {"n": [45, 45]}, ""),
    (f"{SURVEY},lower,upper | prevalence,men,2011,0.3,90,21,40", {"n": [90]}, None),
    ("indicator,year,estimate,Std. Error,likelihood | prevalence,2011,0.3,0.02,normal", {"sd": [0.02]}, "read as sd"),
    (
        "indicator,year,Estimate (%),95% CI,likelihood | prevalence,2011,0.7,0.5-0.9,normal",
        {"estimate": [0.007], "ci_high": [0.009]},
        "read as ci",
    ),
    ("indicator,year,estimate,ci,likelihood | prevalence,2011,8.7%,(7.1–9.9),normal", {"ci_low": [0.071]}, ""),
    (f'{SURVEY} | prevalence,fsw,2011,0.3,90 | """","""",2012,0.2,90', {"population": ["fsw", "fsw"]}, ""),
    (
        f"{SURVEY} | prevalence,fsw,2011,0.3,90 | prevalence,,2012,0.2,90",
        {"population": ["fsw", "all"]},
        "row 3.*not as the fsw",
    ),
    (
        f"{SURVEY},use | prevalence,fsw,2011,0.3,90,validate | prevalence,fsw,2012,0.2,9",
        {"n": [90, 9]},
        "row 3: this row ends early",
    ),
    (f"prevalence,men,2010,0.1,80 | {SURVEY} | prevalence,fsw,2011,0.3,90", {"n": [90]}, "above the header.*row 1"),
    (f"{SURVEY} | prevalence,fsw,2011,0.3,90 | Source: DHS, 2011", {"n": [90]}, "row 3.*comment"),
    (
        f"{SURVEY} | prevalence,fsw,2011,0.3,90 | prevalence,fsw,2012,NA,120 | NA,NA,NA,NA,NA",
        {"n": [90]},
        "row 3.*left out",
    ),
    (f"{SURVEY} | prevalence,fsw,2011,0.3,90 | NA,NA,NA,NA,120", {"n": [90]}, "row 3.*left out"),
    (
        f"{SURVEY} | prevalence,men,1999/00,1%,90 | prevalence,men,2008–09,1%,90 | prevalence,men,2015-2016,1%,90",
        {"year": [2000, 2009, 2016]},
        "",
    ),
    ("indicator,year,max | prevalence,2015-2016,0.2", {"year": [2015, 2016]}, ""),
    (f"{INTERVAL} | on_art,all,2020,>95%,,,binomial", {"min": [0.95], "likelihood": ["none"]}, "a bound"),
    (f"{INTERVAL} | on_art,all,2020,93% [81 - >98],,,normal", {"ci_low": [0.81], "ci_high": [1]}, ""),
    (
        f"{INTERVAL} | size,all,2020,1.2 million [980 000 - 1.4 million],,,normal",
        {"estimate": [1.2e6], "ci_low": [980e3]},
        "",
    ),
    (f"{INTERVAL} | prevalence,all,2020,1.2%,1.2%,1.2%,normal", {"ci_low": [0.0115], "ci_high": [0.0125]}, "widened"),
    (f"{INTERVAL} | on_art,all,2020,97%,88%,106%,normal", {"ci_high": [1.06]}, "reaches 106%"),
    (f"{INTERVAL} | incidence,fsw,2020,3.2,2,4.4,normal", {"estimate": [3.2]}, "write 0.032"),
    (f"{INTERVAL} | prevalence,fsw,2020,0.3,0.2,0.4,", {"likelihood": ["none"]}, "put binomial under likelihood"),
    # 0.1 × 0.9 / (0.02 / 1.96)² = 864, and 4000 / 864 = 4.63
    (f"{SURVEY},ci_low,ci_high | prevalence,men,2011,0.10,4000,0.08,0.12", {"n": [4000]}, "sample of 864.*put 4.63"),
    (f"{SURVEY},ci_low,ci_high | prevalence,men,2011,0.10,860,0.08,0.12", {"n": [860]}, ""),
    (f"{SURVEY},ci_low,ci_high,design_effect | prevalence,men,2011,0.10,4000,0.08,0.12,1", {"n": [4000]}, ""),
    (f"{SURVEY} | prevalence,men,2011,0.031,229.125", {"n": [229.125]}, ""),
]

# The table, and the row, the column and words of its error.
REFUSED = [
    ("indicator,kp,year,estimate,n | prevalence,PWID,2011,0.3,90", 2, "kp", "no population 'pwid'"),
    ("indicator,sex,year,estimate,n | prevalence,2,2011,0.3,90", 2, "sex", "unknown population"),
    (",indicator,year,estimate,n | Women,prevalence,2011,0.3,90", 2, "A", "no header"),
    ("indicator,year,estimate,,max | prevalence,2011,0.3,90,0.5", 2, "D", "no header"),
    (f"{SURVEY},,source | prevalence,all,2011,0.3,90,validate,DHS", 2, "F", "no header"),
    (f'{SURVEY} | prevalence,fsw,2011,0.3,90 | prevalence,",2012,0.3,90 | prevalence,",2013,0.3,90', 3, None, "ditto"),
    (f'{SURVEY} | prevalence,fsw,2011,0.3,90 | ",",2012,0.3,90', 3, None, "ditto"),
    (f"{SURVEY},notes | prevalence,men,2011,0.03,12,500", 2, "n", "split at its comma"),
    (f"{SURVEY},design_effect | prevalence,men,2011,0.03,3,150,", 2, "design_effect", "split at a comma"),
    (f"{SURVEY},source | prevalence,men,2011,0,031,2400", 2, "estimate", "Write 0.031"),
    (f"{SURVEY} | prevalence,men,2011,3%,11.532", 2, "n", "Write 11532"),
    (f"{SURVEY} | prevalence,men,2011,0.03,12.400", 2, "n", "Write 12400"),
    (f"{SURVEY},site | prevalence,men,2011,0.03,90,#REF!", 2, "site", "#REF!"),
    (f"{SURVEY} | prevalence,men,2015-2017,0.03,90", 2, "year", "2016.5"),
    (f"{SURVEY} | prevalence,men,2015-03,0.03,90", 2, "year", "not a year"),
    (f"{SURVEY} | prevalence,men,2015,0.3 ± 0.1,90", 2, "estimate", "standard error or half an interval"),
    (f"{SURVEY} | prevalence,men,2015,NA,90", None, None, "no row has an estimate"),
    (f"{SURVEY} | on_art,men,2015,103%,90", 2, "estimate", "103% is above 100%"),
    (f"{INTERVAL} | on_art,men,2015,0.98,0.85,1.04,normal", 2, "ci_high", "at most 1"),
    (f"{INTERVAL} | prevalence,men,2015,0.4%,0.3,0.5,binomial", 2, "ci_low", "only one of"),
    ("indicator,population,year,min,max | size,clients,2015,5%,20%", 2, "min", "versus"),
    ("indicator,year,estimate,n,unit | prevalence,2015,4%,90,per 1000", 2, "estimate", "Keep one"),
    ("indicator,year,estimate,n,unit | prevalence,2015,0.4,90,thousands", 2, "estimate", "proportion"),
    ("indicator,year,estimate,n,wieght | prevalence,2015,0.4,90,2", 1, "wieght", "Did you mean 'weight'"),
]


@pytest.mark.parametrize(("text", "expected", "warning"), READ)
def test_a_table_is_read_as_meant(text, expected, warning):
    targets = read(text)
    assert {name: column(targets, name) for name in expected} == expected
    if warning is not None:
        assert len(targets.warnings) == bool(warning) and all(re.search(warning, w) for w in targets.warnings)


@pytest.mark.parametrize(("text", "row", "place", "words"), REFUSED)
def test_a_doubtful_table_is_refused(text, row, place, words):
    with pytest.raises(HivcalError) as caught:
        read(text)
    assert (caught.value.row, caught.value.column) == (row, place) and words in str(caught.value) and caught.value.fix
    assert "1.04%" not in str(caught.value) and "1.03%" not in str(caught.value)


def test_columns_of_sex_and_age_make_one_population():
    targets = read("indicator,Sex,Age group,year,estimate,n | prevalence,Female,15 to 24 years,2011,3%,90", AGED)
    assert column(targets, "population") == ["women 15-24"]
    with pytest.raises(HivcalError, match="no ages '15-64'") as caught:
        read(f"{SURVEY} | prevalence,women 15-64,2011,3%,90", AGED)
    assert "Did you mean" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("Females (15-49)", "women 15-49"),
        ("Men who have sex with men", "msm"),
        ("Male and female, 15+", "15+"),
        ("Male sex workers", "msw"),
        ("Clients of sex workers", "clients"),
        ("Y015_024", "15-24"),
        ("All ages", "all_ages"),
    ],
)
def test_labels_in_the_words_of_the_field(text, labels):
    assert standard_labels(text) == labels


def test_a_model_s_own_labels_are_named_in_any_case():
    class Own:
        people = Populations(["FSW", "Other-Women", "male"], {"Adults": ["FSW", "male"]}, False)

    texts = ["FSW", "fsw", "non-FSW", "other women", "Men", "adults", "Sex workers"]
    expected = ["FSW", "FSW", "non_FSW", "Other-Women", "male", "Adults", "FSW"]
    assert [tidy_population(Own, text) for text in texts] == expected


@pytest.mark.parametrize("encoding", ["cp1252", "mac_roman", "cp850"])
@pytest.mark.parametrize("text", ["Año 2012 Perú", "Enquête à Bouaké", "São Tomé", "García", "Zürich", "Guiné"])
def test_a_few_accents_give_away_the_code_page(text, encoding):
    assert File("mine", f"prevalence;1998;0,4;{text}\n".encode(encoding)).text() == f"prevalence;1998;0,4;{text}\n"


@pytest.mark.parametrize(("text", "rounding"), [("0.40%", 0.00005), ("12", 0.5), ("320 000", 5000), ("4.3 m", 50_000)])
def test_a_figure_knows_its_rounding(text, rounding):
    assert parse_figure(text).rounding == rounding


def workbook(*rows, change=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in [(*SURVEY.split(","), "unit"), *rows]:
        book.active.append(row)
    change(book.active)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def repacked(content, change):
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(stream := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)))
    return stream.getvalue()


TWO_ROWS = ("prevalence", "fsw", 2011, 0.3, 90), ("prevalence", "men", 2012, 0.2, 80)


def test_pandas_s_merged_index_fills_its_rows():
    table = pd.DataFrame(
        {"use": "validate", "population": "fsw", "year": [2010, 2011, 2012], "indicator": "prevalence"}
    )
    table.assign(estimate=0.3, n=90).set_index(["use", "population", "year"]).to_excel(stream := io.BytesIO())
    targets = read(stream.getvalue())
    assert column(targets, "population") == ["fsw"] * 3 and column(targets, "use") == ["validate"] * 3


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda sheet: setattr(sheet.row_dimensions[3], "hidden", True), "hidden or filtered out.*row 3"),
        (lambda sheet: sheet.column_dimensions.group("E", "F", hidden=True), "column n: this column is hidden"),
        (lambda sheet: setattr(sheet["D2"], "font", Font(strike=True)), "struck out.*row 2"),
        (lambda sheet: sheet.merge_cells("E2:F2"), "row 2, column n: this cell is merged across to unit"),
        (lambda sheet: sheet.cell(2, 16_000, "ask again"), "column WQJ: this column has no header"),
    ],
)
def test_what_a_sheet_hides_is_named(change, words):
    targets = read(workbook(*TWO_ROWS, change=change))
    assert column(targets, "n") == [90, 80] and len(targets.warnings) == 1 and re.search(words, targets.warnings[0])


def test_a_hidden_sheet_is_named_with_the_one_that_is_passed_over():
    def hide(sheet):
        sheet.parent.copy_worksheet(sheet).title = "new surveys"
        sheet.title, sheet.sheet_state = "targets", "veryHidden"

    hidden, other = read(workbook(*TWO_ROWS, change=hide)).warnings
    assert "sheet targets: this sheet is hidden" in hidden and "'new surveys' holds targets too" in other


def test_a_percentage_is_what_the_sheet_shows():
    def show(sheet):
        sheet["D2"].number_format, sheet["D3"].number_format, sheet["F2"] = "0.0%", '0.0"%"', "%"

    assert column(read(workbook(*TWO_ROWS, change=show)), "estimate") == [0.3, 0.002]


@pytest.mark.parametrize("stored", [b"", b"<v>0</v>", b"<v>0.25</v>"])
def test_a_formula_needs_its_result(stored):
    content = repacked(
        workbook(("prevalence", "fsw", 2011, "=20/80", 80)),
        lambda xml: re.sub(rb"</f>(<v ?/>|<v></v>)?", b"</f>" + stored, xml),
    )
    if b"0.25" in stored:
        assert column(read(content), "estimate") == [0.25]
    else:
        with pytest.raises(HivcalError, match="row 2, column estimate: the formula =20/80 has never been calculated"):
            read(content)


def test_a_result_of_zero_stands_in_a_calculated_workbook():
    def calculate(xml):
        return re.sub(rb"</f>(<v ?/>|<v></v>)?", b"</f><v>0</v>", xml).replace(b' fullCalcOnLoad="1"', b"")

    assert column(read(repacked(workbook(("prevalence", "fsw", 2011, "=0/80", 80)), calculate)), "estimate") == [0]


def test_far_empty_cells_add_nothing_to_read():
    def pad(sheet):
        for row in range(1, 1_000_000, 5000):
            sheet.cell(row, 16_384).number_format = "0.0"

    (grid,) = grids(File("mine", workbook(*TWO_ROWS, change=pad)))
    assert [(number, len(cells)) for number, cells in grid.rows] == [(1, 6), (2, 5), (3, 5)]


def test_other_kinds_of_file_are_named():
    with zipfile.ZipFile(ods := io.BytesIO(), "w") as archive:
        archive.writestr("content.xml", "<office:document-content/>")
    for content, kind in (ods.getvalue(), ".ods"), (b"\xd0\xcf\x11\xe0\xa1", ".xls"), (b"<html><table>", "web page"):
        with pytest.raises(HivcalError, match=f"{kind}.*Save the table as"):
            read(content)


def test_a_flipped_bit_in_parquet_is_noticed():
    table = pa.table({"indicator": ["prevalence"], "year": [2011], "estimate": [0.3], "n": [0x1234]})
    pq.write_table(table, stream := io.BytesIO(), write_page_checksum=True, compression="none")
    assert column(read(stream.getvalue()), "n") == [0x1234]
    with pytest.raises(HivcalError, match="checksum"):
        read(stream.getvalue().replace(b"\x34\x12\0\0", b"\x35\x12\0\0", 1))


def test_priors_have_the_same_guards():
    text = (SMALL / "priors.csv").read_text()
    with pytest.raises(HivcalError, match=r"row 13.*reaches 1.04.*Narrow it"):
        read_priors(File("mine", text.replace("0.6,0.95", "60%,104%").encode()), MODEL)
    with pytest.raises(HivcalError, match=r"row 2, column value.*a bound"):
        read_priors(File("mine", text.replace("500000", "<500000").encode()), MODEL)
    with_unit = pd.read_csv(SMALL / "priors.csv").assign(unit=["thousands"] + ["a year"] * 13).to_csv(index=False)
    (warning,) = read_priors(File("mine", with_unit.encode()), MODEL).warnings
    assert "row 2, column unit: the unit thousands is not applied" in warning


@pytest.mark.parametrize(
    "line", ["a" + ".a" * 40_000 + " = 1", "[" + '"a".' * 2000 + "a]", "a = " + "[" * 2000, "a = " + "{a.b = " * 900]
)
def test_deep_toml_is_refused_before_it_is_parsed(line, monkeypatch):
    monkeypatch.delattr("tomllib.loads")
    with pytest.raises(HivcalError, match="line 2 has keys or lists nested"):
        Section.of(File("study.toml", f"title = 'x'\n{line}".encode()))


def test_dots_and_brackets_in_toml_s_texts_are_no_nesting():
    text = f'a\xa0= "{"[." * 99}\xa0" # {"." * 99}\nb = [{"0.5, " * 99}]\nc = """\n{"{" * 99}"""'
    assert Section.of(File("study.toml", text.encode())).entries == {
        "a": "[." * 99 + "\xa0",
        "b": [0.5] * 99,
        "c": "{" * 99,
    }


def test_a_lever_s_own_kinds_of_partnership_can_be_named():
    model = find_model("cotonou")
    lever = model.lever_named["art_initiation"]
    starts, restarts = (select_slots(model, lever, Limits(partnership=[kind])) for kind in ("starts", "restarts"))
    assert len(starts) == len(restarts) and sorted(starts + restarts) == select_slots(model, lever, Limits())


@pytest.mark.parametrize("xlsx", [False, True])
def test_init_keeps_what_each_row_was_understood_as(xlsx, small, tmp_path):
    (small / "targets.csv").write_text(
        "indicator,sex,year,estimate,unit,se,likelihood,site\n"
        "prevalence,F,2010-11,0.4,%,0.05,normal,=A1\n"
        "on_art,Both,2020,>95%,,,normal,\nsize,M,2015,250 [230-270],thousands,,normal,\n"
    )
    original, copy = hivcal.load_study(small), hivcal.load_study(hivcal.init(small, tmp_path / "mine", xlsx=xlsx))
    assert [repr(vars(target)) for target in copy.targets.rows] == [
        repr(vars(target)) for target in original.targets.rows
    ]
    assert column(copy.targets, "site")[0] == "=A1" and math.isnan(copy.targets.rows[2].estimate)


def test_a_label_in_a_workbook_s_lists_stays_text(tmp_path, monkeypatch):
    study = hivcal.load_study(SMALL)
    monkeypatch.setattr(study.model.people, "listed", ["all", "=1+1"])
    hivcal.init(study, tmp_path, xlsx=True)
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "study.xlsx")["choices"].rows for cell in row]
    assert {cell.data_type for cell in cells if cell.value == "=1+1"} == {"s"}


def test_check_shows_each_target_and_flags_another_scale(small, cli):
    append(
        small / "targets.csv",
        "prevalence,Males,2016/17,0.6,0.5,0.7,,,,,,binomial,validate,\nsize,all,2010,480,460,500,,,,,,normal,fit,",
    )
    result = cli("check", small, "-n", 200, "--workers", 1)
    assert re.search(
        r"9 +HIV prevalence, men +2017 +60.0% \(50.0 to 70.0%\) +validation only .*another scale\?", result.out
    )
    assert re.search(r"2 +HIV prevalence, FSW +1998 +40.0% +binomial, n 140 ", result.out)
    first, second = (line for line in result.err.splitlines() if "another scale" in line)
    assert "row 9" in first and "put % under unit" in first and "row 10" in second and "put thousands" in second


def test_check_fails_a_target_that_no_draw_can_give(small, cli):
    (small / "targets.csv").write_text(f"{SURVEY}\non_art,women,1999,0.01,200\nprevalence,all,2005,0.03,2000\n")
    assert "Impossible: on_art, women, 1999" in cli("check", small, "-n", 200, "--workers", 1, expect=3).out


def test_a_mac_s_hidden_files_are_no_scenarios_or_studies(small):
    names = list(hivcal.load_study(small).scenarios)
    (small / "study.toml").rename(small / "mine.toml")
    for path in small / "._mine.toml", small / "scenarios" / "._faster-art.toml":
        path.write_bytes(b"\x00\x05\x16\x07Mac OS X")
    assert list(hivcal.load_study(small).scenarios) == names


@pytest.mark.parametrize("refused", ["is_file", "iterdir", "open"])
def test_a_study_that_may_not_be_read_says_so(refused, small, monkeypatch):
    def refuse(*arguments, **options):
        raise PermissionError(13, "Permission denied")

    with monkeypatch.context() as patch, pytest.raises(HivcalError, match=r"can't be read.*permissions"):
        patch.setattr(type(small), refused, refuse)
        hivcal.load_study(small)


def test_fit_warns_of_another_scale_once_and_records_it(small, cli):
    (small / "targets.csv").write_text(f"{INTERVAL}\nprevalence,women,2015,0.7,0.6,0.8,binomial\n")
    result = cli("fit", small, "--method", "rank", "-n", 200, "--size", 5, "--workers", 1, "--out", "run")
    (warning,) = (text for text in hivcal.open_run("run").info["warnings"] if "another scale" in text)
    assert "put % under unit" in warning and result.err.count("another scale") == 1


@pytest.mark.parametrize(("beside", "is_doubted"), [("0.6", True), ("0.612", False), ("61%", False)])
def test_a_high_prevalence_is_trusted_if_its_neighbour_is_plainly_a_proportion(beside, is_doubted, small):
    (small / "targets.csv").write_text(f"{SURVEY}\nprevalence,all,2015,0.5,90\nprevalence,all,2016,{beside},90\n")
    assert bool(doubts_of(hivcal.load_study(small)).on_another_scale) == is_doubted
