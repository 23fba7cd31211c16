import os
import shutil

import pytest
from helpers import LINEAR, ROOT, SMALL, Result
from hypothesis import settings

import hivcal
from hivcal.cli import run
from hivcal.report.figures.style import Picture

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=150, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def kernel_cache(pytestconfig):
    """Compiled code is kept between test runs, apart from the user's own."""
    os.environ["HIVCAL_CACHE"] = str(pytestconfig.cache.mkdir("kernels"))


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments, expect=0):
        status = run([str(argument) for argument in arguments])
        result = Result(*capsys.readouterr())
        assert status == expect, result.err
        return result

    return call


@pytest.fixture
def no_figures(monkeypatch):
    """A report's figures are made but not rendered, which is most of the work."""
    monkeypatch.setattr(Picture, "of", lambda name, figure, caption: Picture(name, caption, b"", b""))


@pytest.fixture
def small(tmp_path):
    """An editable copy of the example study."""
    return shutil.copytree(SMALL, tmp_path / "small")


@pytest.fixture
def by_hand(small):
    """The same, with its kernels written by hand."""
    shutil.copy(ROOT / "tests/files/hand_written_model.py", small / "model.py")
    return small


@pytest.fixture(scope="session")
def fitted_once(tmp_path_factory):
    return hivcal.fit(SMALL, size=200, out=tmp_path_factory.mktemp("fitted") / "run")


@pytest.fixture
def fitted(fitted_once, tmp_path):
    """A fit of the example study that a test may change."""
    return shutil.copytree(fitted_once.path, tmp_path / "fitted")


@pytest.fixture(scope="session")
def linear_once(tmp_path_factory):
    return hivcal.fit(LINEAR, method="filter", n=200, out=tmp_path_factory.mktemp("linear") / "run", years=[2030])


@pytest.fixture
def linear(linear_once, tmp_path):
    """A run of 200 prior sets of a model with closed forms, which a test may change."""
    return shutil.copytree(linear_once.path, tmp_path / "linear")


@pytest.fixture
def brief_search_for_needles(monkeypatch):
    """It takes a second in every fit of a few parameters."""
    monkeypatch.setattr("hivcal.inference.evidence.multistart.NEEDLE_MICROSECONDS", 1e4)
