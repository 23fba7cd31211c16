import math
import re
from dataclasses import fields

import pandas as pd
import pytest
from agency_files import pjnz
from helpers import ROOT
from test_import_national import SPECTRUM
from tutorials import BLOCK, COMMAND, FIGURE, GAP, Reader, arguments_of, excerpts, furnish
from tutorials import PAGES as TUTORIALS

from hivcal.cli import hivcal as commands
from hivcal.inputs.study.settings import SECTIONS
from hivcal.report.figures.style import Picture

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
INVENTED_DOWNLOADS = ROOT / "tests/files/downloads"
NUMBER = re.compile(r"[+-]?\d[\d,]*(\.\d+)?(e[+-]?\d+)?(M|bn)?")
# What follows from a fit's verdicts, which for a token fit aren't the real one's.
DOUBTS = re.compile(
    r" \(but .*\)$|^(?:The fit did not converge,|The model does not fit|It differs from another"
    r"|Warning: These figures are).*\n(?:(?!runs/).+\n)*",
    re.M,
)

# The long fits are cut to a token here: a few draws from the priors. `make docs` runs them in full.
TOKEN_FIT = ["--search", "lhs", "--method", "filter", "-n", "48", "--size", "40", "--years", "2020"]
TOO_LONG = ("funding-cut",)  # even with a token fit, so only `make docs` follows these
CUTS = {
    "first-fit": {"fit": [*TOKEN_FIT, "--targets", "unconstrained.csv"]},  # no such draw would meet the constraints
    "your-data": {"fit": [*TOKEN_FIT, "-n", "1000"]},  # a tenth of them meet its constraint
    # Its invented files earn warnings that the real ones don't, and a command with added options may warn.
    "new-country": {"fit": TOKEN_FIT, "check": ["-n", "48"], "import": ["--country", "Malawi"], "export": ["--force"]},
    "economics": {"fit": TOKEN_FIT},
    "trust": {"fit runs/noisy --hold-out-after": TOKEN_FIT},
}


@pytest.fixture
def folder(tmp_path):
    furnish(tmp_path, INVENTED_DOWNLOADS)
    (tmp_path / "Malawi.PJNZ").write_bytes(pjnz(country=454, **SPECTRUM))
    yaounde = pd.read_csv(ROOT / "targets/yaounde.csv", dtype=str)
    yaounde.drop(columns=["min", "max"]).to_csv(tmp_path / "unconstrained.csv", index=False)
    return tmp_path


def wording(text):
    """Without the numbers that a fit gives, which differ between processors."""
    return " ".join(NUMBER.sub("#", text).split())


def are_near(shown, real):
    """Whether most numbers are within a fifth. Another processor's fit differs by chance, most in what is near 0."""
    ours, theirs = (
        [float(re.sub("[,Mbn]", "", found[0])) for found in NUMBER.finditer(text)] for text in (shown, real)
    )
    are_far = [not math.isclose(one, other, rel_tol=0.2, abs_tol=0.1) for one, other in zip(ours, theirs, strict=True)]
    return sum(are_far) <= math.ceil(len(are_far) / 5)


def opening(text):
    """The first line, up to any colon or number: a table's headings, a row's name or a verdict."""
    return re.split("[:#]", wording(text.partition("\n")[0]))[0]


def openings(text):
    return [opening(excerpt) for excerpt in re.split(rf"^(?:{re.escape(GAP)})?\n", text, flags=re.M) if excerpt]


@pytest.mark.parametrize("page", [page for page in TUTORIALS if page.stem not in TOO_LONG], ids=lambda page: page.stem)
def test_a_tutorial_works_and_prints_what_it_shows(page, folder, monkeypatch):
    # Figures are built and named, but not rendered, which is most of a report's time. test_report renders them.
    monkeypatch.setattr(Picture, "of", lambda name, figure, caption: Picture(name, caption, png=b"", pdf=b""))
    reader, text = Reader(folder, CUTS.get(page.stem)), page.read_text()
    outputs = reader.follow(text)
    assert outputs
    stale = f"run: make docs ONLY={page.stem}"
    for output in outputs:
        if output.varies:
            assert openings(output.shown) == openings(output.real), stale
        elif output.is_after_a_fit:
            assert wording(DOUBTS.sub("", output.shown)) == wording(DOUBTS.sub("", output.real)), stale
            assert page.stem in CUTS or are_near(output.shown, output.real), stale
        else:
            assert output.shown == output.real, stale
    assert [figure["made"] for figure in FIGURE.finditer(text) if not (folder / figure["made"]).is_file()] == []
    warned = [opening(warning.removeprefix("Warning: ")) for warning in reader.warnings]
    assert [warning for warning in warned if warning not in wording(text)] == []


def test_excerpts_mark_what_they_leave_out():
    printed = "title\n\nA b\n1 2\n3 4\n\nnote\n\nverdict\ngoes on\n"
    assert excerpts(printed, ["A:2", "verdict"]) == "...\nA b\n1 2\n...\nverdict\ngoes on\n"
    assert excerpts(printed, ["title", "A"]) == "title\n\nA b\n1 2\n3 4\n...\n"
    with pytest.raises(AssertionError, match="no line starts with 'title'"):
        excerpts(printed, ["note", "title"])


def test_every_command_that_is_shown_has_real_options():
    blocks = [block["body"] for page in PAGES for block in BLOCK.finditer(page.read_text()) if block["kind"] == "sh"]
    lines = [line.removesuffix("&") for block in blocks for line in COMMAND.findall(block)]
    assert len(lines) > 40
    for line in lines:
        name, *arguments = arguments_of(line)
        commands.commands[name].make_context(name, arguments)  # raises for an unknown option, or a missing one


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)# ]*)#?([^) ]*)[^)]*\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


def test_the_index_lists_every_page():
    index = ROOT / "docs/README.md"
    others = [str(page.relative_to(index.parent)) for page in PAGES[1:] if page != index]
    assert [page for page in others if f"]({page})" not in index.read_text()] == []


def test_every_option_and_setting_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    assert [
        o for c in commands.commands.values() for p in c.params for o in p.opts[:1] if o[0] == "-" and o not in text
    ] == []
    assert [f.name for section in SECTIONS.values() for f in fields(section.default) if f"`{f.name}`" not in text] == []
