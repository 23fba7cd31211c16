"""The compiled models by themselves, on one core."""

import ctypes
import os
import re
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from unittest.mock import patch

import llvmlite.binding as llvm
import numpy as np

import hivcal
from benchmarks.measure import ROUNDS, by_vector_width, pinned, report, report_ratio
from benchmarks.throughput import prior_sets
from hivcal.engine.batch import Batch
from hivcal.engine.build import advance_all, build
from hivcal.inference import StudyProblem
from hivcal.inference.screening import MARGIN
from hivcal.lanes import Constants, Table, kernel, scratch
from hivcal.lanes.compiler import optimised_module
from hivcal.lanes.cpu import FLOATS, best_width, host
from hivcal.lanes.native import Library, aligned

CHAINS = 12  # enough to fill two pipes of latency 4 or 5, and few enough for AVX2's 16 registers
ARITHMETIC = re.compile(r"= (?:f(?:add|sub|mul|div)|.*call .*@llvm\.(fma|fmuladd)\.v).*<\d+ x (?:float|double)>")
ENDS_A_BLOCK = re.compile(r"  (br|ret|switch) ")


def lanes_over_floats(folder: Path) -> None:
    """Whole solves of prior draws, from the model's start."""
    year = 2025
    for name, draws in ("eswatini", 400), ("cotonou", 2000), ("cote-divoire-2017", 500):
        study = hivcal.load_study(name)
        sets, seconds = prior_sets(study, draws), np.empty((3, ROUNDS))
        ways = {"width": FLOATS}, {}, {"single": True}
        for way in ways:
            Batch(study.model, sets, study.step, **way)  # which compiles it
        with pinned(1):
            for turn in range(ROUNDS):
                for row, way in enumerate(ways):
                    began = time.process_time()
                    Batch(study.model, sets, study.step, **way).advance(year)
                    seconds[row, turn] = time.process_time() - began
        for way, spent in zip(("floats", "lanes", "32-bit lanes"), seconds, strict=True):
            report(f"{name} to {year}, on {way}", draws / np.median(spent), "solves/s")
        report_ratio("lanes over floats", seconds[0] / seconds[1], by_vector_width(2, 3))


def share_of_peak(folder: Path) -> None:
    """The screen's integrator. Its additions, multiplications and divisions are counted in a second, slower build."""
    for name, blocks in ("yaounde", 8), ("cote-divoire", 16):
        rough = StudyProblem(hivcal.load_study(name)).in_single_precision
        work = [prior_sets(rough.study, rough.block)] * blocks
        library = build(rough.study.model, False, 2 * best_width(), 32)
        counting = Counting(library.entries, library.constants, library.width, library.bits)
        with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, HIVCAL_CACHE=cache):
            counting.load()
        library.load()
        with patch("hivcal.engine.batch._library", return_value=counting):
            operations = _in_the_integrator(rough, work, counting.operations)
        with pinned(1):
            rounds = [(_peak(), operations / _in_the_integrator(rough, work, time.process_time)) for _ in range(ROUNDS)]
        peaks, rates = np.transpose(rounds)
        report("peak, of 32-bit fused multiply-adds", np.median(peaks) / 1e9, "GFLOP/s")
        report(f"{name}: {operations / blocks / rough.block:,.0f} operations a draw", np.median(rates) / 1e9, "GFLOP/s")
        report("  as a share of the peak", 100 * np.median(rates / peaks), "%")


class Counting(Library):
    """Each block of its code adds its own vector arithmetic to a counter. Idle lanes count too."""

    def operations(self) -> float:
        return self.lanes * ctypes.c_int64.from_address(self._engine.get_global_value_address("counter")).value

    def _compile(self) -> bytes:
        lines, count = [], 0
        for line in str(optimised_module(self.entries, self.constants, self.width, self.bits)).splitlines():
            if found := ARITHMETIC.search(line):
                count += 2 if found[1] else 1
            elif count and ENDS_A_BLOCK.match(line):
                lines.append(f"  %count.{len(lines)} = atomicrmw add ptr @counter, i64 {count} monotonic")
                count = 0
            lines.append(line)
        return host().target_machine().emit_object(llvm.parse_assembly("\n".join([*lines, "@counter = global i64 0"])))


def _in_the_integrator(problem: StudyProblem, work: list, evaluator: Callable[[], float]) -> float:
    call, total = Library.call, 0.0

    def metered(library: Library, entry: Callable, *arguments: object) -> None:
        nonlocal total
        before = evaluator()
        call(library, entry, *arguments)
        total += (evaluator() - before) * (entry is advance_all)

    with patch.object(Library, "call", metered):
        for sets in work:
            problem.evaluate_sets(sets, MARGIN)
    return total


@kernel
def multiply_and_add(m: Constants, x: Table, rounds: int) -> None:
    chains, factor, term = scratch(CHAINS, like=x), x[CHAINS], x[CHAINS + 1]
    for chain in range(CHAINS):
        chains[chain] = x[chain]
    for _ in range(rounds):
        for chain in range(CHAINS):
            chains[chain] = chains[chain] * factor + term
    for chain in range(CHAINS):
        x[chain] = chains[chain]


def _peak(rounds: int = 200_000_000) -> float:
    library = Library({multiply_and_add: "ni"}, Constants(), 2 * best_width(), 32)
    library.load()
    x = aligned(CHAINS + 2, library.lanes, dtype=np.float32)
    x[:] = 0.5
    began = time.process_time()
    library.call(multiply_and_add, x, rounds)
    return 2 * CHAINS * library.lanes * rounds / (time.process_time() - began)
