import ctypes
import math
import os
import subprocess
import sys
from functools import cache
from types import ModuleType

import llvmlite.binding as llvm
import numpy as np
import pytest

from hivcal.errors import HivcalError
from hivcal.lanes import Constants, Layout, cos, exp, flat, kernel, log, log1p, maximum, ratio, sin, sqrt, where, zeros
from hivcal.lanes.cache import cached, fingerprint
from hivcal.lanes.cpu import host
from hivcal.lanes.layout import view
from hivcal.lanes.native import Library

NAMES = ["exp", "log", "log1p", "pow", "sqrt", "cube", "choice", "ratio", "scratch", "two_to_the", "sin", "cos"]
RESULT = Layout(**dict.fromkeys(NAMES, ()))
EDGES = [0.0, -0.0, 1.0, -1.0, 2.0, -2.0, 3.0, -3.0, 0.5, -0.5, np.inf, -np.inf, np.nan, 5e-324, 2.2e-308, 1e-310]
EDGES += [1.7e308, -1.7e308, 709.7, 709.8, -708.5, -745.1, -745.2, 1 + 2e-16, 1 - 1e-16, 2.0**53, 1e-17, -1e-17]


@kernel
def everything(constants, xs, ys, out, vectors):
    for i in range(vectors):
        x, y, result = xs[i], ys[i], view(out, i * RESULT.size, RESULT)
        result.exp, result.log, result.log1p, result.pow, result.sqrt = exp(x), log(x), log1p(x), x**y, sqrt(x)
        result.cube, result.two_to_the = x**3, math.pow(2.0, y)
        result.choice = where((x > 0) & ~(y >= 1), -x, maximum(x, y))
        result.ratio, result.sin, result.cos = ratio(x, y), sin(x), cos(x)
        table = zeros((2, 3), like=out)
        table[1, 2] += x
        table[0][1] = 2
        result.scratch = flat(table)[5] * len(table) + flat(table)[1]


@cache
def library(width):
    return Library({everything: "nnni"}, Constants(), width)


def compute(width, x, y):
    size = len(x)
    x, y = (np.resize(np.asarray(a, float), -(-size // width) * width) for a in (x, y))
    out = np.empty((len(x) // width, RESULT.size, width))
    library(width).call(everything, x, y, out, len(out))
    return dict(zip(NAMES, out.transpose(1, 0, 2).reshape(RESULT.size, -1)[:, :size], strict=True))


def test_lanes_of_32_bits_are_good_to_a_few_parts_in_a_million():
    x, y = np.exp(random.uniform(-4, 4, (2, 10_000))).astype(np.float32)
    x[:6], y = [0, -1, np.inf, -np.inf, np.nan, 200], y / 30
    out = np.empty((len(x) // 8, RESULT.size, 8), np.float32)
    Library({everything: "nnni"}, Constants(), 8, bits=32).call(everything, x, y, out, len(out))
    found = dict(zip(NAMES, out.transpose(1, 0, 2).reshape(RESULT.size, -1), strict=True))
    with np.errstate(all="ignore"):
        for name, exact in {"exp": np.exp(x), "log": np.log(x), "log1p": np.log1p(x), "pow": x**y}.items():
            np.testing.assert_allclose(found[name], exact, rtol=5e-6, err_msg=name)


def units_in_last_place(ours, exact):
    return np.abs((ours - exact) / np.spacing(np.abs(exact).astype(float)))


widths = pytest.mark.parametrize("width", [1, 4, 8])
random = np.random.default_rng(1)


@widths
@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("exp", random.uniform(-745, 709, 100_000)),
        ("exp", random.normal(0, 1, 100_000)),
        ("log", np.exp(random.uniform(-744, 709, 100_000))),
        ("log", random.uniform(0.5, 2, 100_000)),
        ("log1p", random.uniform(-1, 3, 100_000)),
        ("log1p", -np.exp(random.uniform(-50, 0, 100_000))),
    ],
)
def test_functions_are_within_two_units_in_the_last_place(width, name, x):
    exact = getattr(np, name)(x.astype(np.longdouble))
    assert units_in_last_place(compute(width, x, x)[name], exact).max() <= 2


@widths
def test_sines_and_cosines_are_accurate_at_large_angles(width):
    x = random.choice([-1, 1], 100_000) * np.exp(random.uniform(-20, np.log(1e8), 100_000))
    ours = compute(width, x, x)
    assert abs(ours["sin"] - np.sin(x)).max() < 1e-15 and abs(ours["cos"] - np.cos(x)).max() < 1e-15


@widths
def test_power_keeps_its_stated_error(width):
    x, y = np.exp(random.uniform(-20, 20, 100_000)), random.uniform(-10, 10, 100_000)
    error = units_in_last_place(compute(width, x, y)["pow"], x.astype(np.longdouble) ** y)
    assert (error <= 2 + 3 * np.abs(y * np.log(x))).all()


@widths
def test_edge_cases_are_numpys(width):
    x, y = (grid.ravel() for grid in np.meshgrid(EDGES, EDGES))
    ours = compute(width, x, y)
    with np.errstate(all="ignore"):
        expected = {name: getattr(np, name)(x) for name in ("exp", "log", "log1p", "sqrt")}
        expected |= {"pow": x**y, "cube": x**3, "two_to_the": 2.0**y, "scratch": 2 * x + 2}
        expected["ratio"] = np.where(y == 0, 0, x / y)
        expected["choice"] = np.where((x > 0) & ~(y >= 1), -x, np.where(y > x, y, x))
    for name, values in expected.items():
        np.testing.assert_allclose(ours[name], values, rtol=1e-12, atol=1e-323, err_msg=name)
        known = ~np.isnan(values)
        assert (np.signbit(ours[name]) == np.signbit(values))[known].all(), name


def test_a_lane_ignores_its_neighbours():
    x, y = random.uniform(0, 3, (2, 64))
    spoilt = np.where(np.arange(64) % 2, np.resize(EDGES, 64), x)
    clean, mixed = compute(8, x, y), compute(8, spoilt, y)
    for name in NAMES:
        assert np.array_equal(clean[name][::2], mixed[name][::2])


def test_the_fingerprint_follows_edits_to_called_kernels_and_constants():
    def version(helper="x + LIMIT", limit=1):
        helpers = {"kernel": kernel, "LIMIT": limit}
        exec(f"@kernel\ndef helper(x): return {helper}", helpers)
        entry = {"kernel": kernel, "helper": helpers["helper"]}
        exec("@kernel\ndef entry(x): return helper(x)", entry)
        return fingerprint(entry["entry"])

    assert version() == version()
    assert len({version(), version(helper="x - LIMIT"), version(limit=2)}) == 3


def test_a_damaged_cache_entry_is_rebuilt(tmp_path, monkeypatch):
    monkeypatch.setenv("HIVCAL_CACHE", str(tmp_path))
    assert cached("key", lambda: b"first") == b"first"
    assert cached("key", lambda: b"second") == b"first"
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:-1])
    assert cached("key", lambda: b"third") == b"third"


def test_compiling_works_without_a_writable_cache(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("HIVCAL_CACHE", str(tmp_path / "file" / "cache"))
    assert cached("key", lambda: b"code") == b"code"


def test_the_fingerprint_follows_edits_deep_in_a_package():
    def version(rate):
        package, module = ModuleType("package"), ModuleType("package.module")
        package.module, module.RATE = module, rate
        entry = {"kernel": kernel, "package": package}
        exec("@kernel\ndef entry(x): return package.module.RATE * x", entry)
        return fingerprint(entry["entry"])

    assert version(1.0) == version(1.0) != version(2.0)


def test_compiling_works_without_a_home(tmp_path, monkeypatch):
    def no_entry(uid):
        raise KeyError(uid)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pwd.getpwuid", no_entry)
    for name in ("HOME", "HIVCAL_CACHE", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    assert cached("key", lambda: b"code") == b"code" and not list(tmp_path.iterdir())


CUBE_ROOT = ctypes.CDLL(None).cbrt
CUBE_ROOT.argtypes, CUBE_ROOT.restype = [ctypes.c_double], ctypes.c_double


@kernel
def prints_text(constants, out):
    print("here")


@kernel
def prints_lanes(constants, out):
    print(out[0])


@kernel
def draws(constants, out):
    out[0] = np.random.rand()


@kernel
def calls_by_address(constants, out):
    out[0] = CUBE_ROOT(8.0)


@pytest.mark.parametrize(
    ("entry", "words"),
    [(prints_text, "print"), (prints_lanes, "print"), (draws, "random"), (calls_by_address, "an address in memory")],
)
def test_code_that_needs_python_is_refused(entry, words):
    with pytest.raises(HivcalError, match=words) as caught:
        Library({entry: "n"}, Constants(), 4).load()
    if entry is not calls_by_address:
        assert caught.value.file.endswith(f"line {entry.__code__.co_firstlineno + 2}")


FACTORIALS = """
import math, sys, numpy as np
from hivcal.lanes import Constants, kernel
from hivcal.lanes.native import Library

@kernel
def factorials(constants, out, count):
    for i in range(count):
        out[i] = math.gamma(i + 1.0)

out = np.empty((5, 4))
Library({factorials: "ni"}, Constants(), 4).call(factorials, out, 5)
print(out[:, 0].tolist(), "numba" in sys.modules)
"""


def test_cached_code_runs_without_numba_and_numbas_debugging_switch_is_harmless(tmp_path):
    env = os.environ | {"HIVCAL_CACHE": str(tmp_path), "NUMBA_DISABLE_JIT": "1"}
    for compiles in (True, False):
        printed = subprocess.check_output([sys.executable, "-c", FACTORIALS], env=env, text=True)
        assert printed == f"[1.0, 1.0, 2.0, 6.0, 24.0] {compiles}\n"


@pytest.mark.skipif(os.uname().machine != "x86_64", reason="needs an x86-64 processor")
@pytest.mark.parametrize(("name", "value"), [("NUMBA_ENABLE_AVX", "0"), ("NUMBA_CPU_FEATURES", "+sse2,-avx")])
def test_numbas_limits_on_instructions_are_honoured(monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    multiply = "define <4 x double> @f(<4 x double> %x) {\n%y = fmul <4 x double> %x, %x\nret <4 x double> %y }"
    assembly = host.__wrapped__().target_machine().emit_assembly(llvm.parse_assembly(multiply))
    assert "\tmulpd" in assembly and "ymm" not in assembly
