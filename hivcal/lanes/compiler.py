"""Turns kernels into one file of machine code that needs neither Python nor Numba to run."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import llvmlite.binding as llvm
from numba import config, njit, types
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

import hivcal.lanes.llvm_maths  # noqa: F401  (importing it registers its functions with Numba)
from hivcal.lanes.cache import reached_functions
from hivcal.lanes.cpu import host
from hivcal.lanes.diagnosis import explain, explain_needs
from hivcal.lanes.kernel import KERNELS, Constants
from hivcal.lanes.linking import outside_needs, use_c_library
from hivcal.lanes.llvm_memory import UNSIZED, Fixed, Storage
from hivcal.lanes.llvm_numbers import number_type
from hivcal.lanes.llvm_program import PARTS

OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False, "no_cfunc_wrapper": True}
# Unrolling a model's loops over groups lets LLVM fold their look-up tables and merge repeated terms. Sizes are in
# instructions, once unrolled. LLVM's own settings are put back afterwards, for any other user of Numba in this process.
LONGEST_UNROLLED, LONGEST_IN_KEPT_LOOPS = 12_000, 500
LLVM_USUAL = {"unroll-threshold": 300, "unroll-max-count": 2**32 - 1}

_registered: set[Callable[..., Any]] = set()


def optimised_module(
    entries: Mapping[Callable[..., Any], str], constants: Constants, width: int, bits: int = 64
) -> llvm.ModuleRef:
    """One module that exports each entry under its own name. See `native.Library` for the argument codes."""
    kinds = {
        "n": Storage(number_type(width, bits), UNSIZED),
        "e": Storage(types.float64 if bits == 64 else types.float32, UNSIZED),
        "d": Storage(types.float64, UNSIZED),
        "l": Storage(types.int64, UNSIZED),
        "f": types.float64,
        "i": types.int64,
    }
    with global_compiler_lock, _numba_settings():
        for function in KERNELS - _registered:
            register_jitable(forceinline=True, **OPTIONS)(function)
            _registered.add(function)
        whole = llvm.parse_assembly("")
        for entry, codes in entries.items():
            signature = (Fixed(constants), *(kinds[code] for code in codes))
            whole.link_in(_entry_module(entry, signature))
        parts = [function.name for function in whole.functions if function.name in PARTS]
        exported = {*(entry.__name__ for entry in entries), *parts}
        for symbol in (*whole.functions, *whole.global_variables):
            if not (symbol.is_declaration or symbol.name in exported or symbol.name.startswith("llvm.")):
                symbol.linkage = "internal"
        use_c_library(whole)
        module = _without_masked_stores(_with_parts(whole, parts) if parts else _optimised(whole), width, bits)
    if needs := outside_needs(module):
        raise explain_needs(needs, reached_functions(list(entries), constants))
    return module


@contextmanager
def _numba_settings() -> Iterator[None]:
    """Numba would optimise each kernel on its own, before its constants are known, which only makes more code.

    `NUMBA_DISABLE_JIT` is meant for other programs: obeying it would make a fit thousands of times slower.
    """
    usual = config.OPT, config.DISABLE_JIT
    config.OPT, config.DISABLE_JIT = type(config.OPT)(0), False
    try:
        yield
    finally:
        config.OPT, config.DISABLE_JIT = usual


def _entry_module(entry: Callable[..., Any], signature: tuple[types.Type, ...]) -> llvm.ModuleRef:
    dispatcher = njit(no_cpython_wrapper=True, **OPTIONS)(entry)
    try:
        dispatcher.compile(signature)
    except Exception as error:  # Numba raises many kinds
        raise explain(error) or error from None
    compiled = dispatcher.overloads[signature]
    module = llvm.parse_assembly(compiled.library.get_llvm_str())
    module.get_function(compiled.fndesc.mangled_name).name = entry.__name__
    return module


def _optimised(module: llvm.ModuleRef) -> llvm.ModuleRef:
    """LLVM has one limit on unrolling for all functions, so those that keep their loops sit out the first round."""
    module = _passes(llvm.parse_assembly(str(module).replace(" optsize", " optnone")), LONGEST_UNROLLED)
    if " optnone" not in (text := str(module)):
        return module
    return _passes(llvm.parse_assembly(text.replace(" optnone", "")), LONGEST_IN_KEPT_LOOPS)


def _with_parts(module: llvm.ModuleRef, names: list[str]) -> llvm.ModuleRef:
    """A large model gains nothing by unrolling loops over its states, and its programs need little optimising."""
    module = _passes(llvm.parse_assembly(str(module).replace(" optsize", "")), LONGEST_IN_KEPT_LOOPS)
    parts = llvm.parse_assembly("")
    for name in names:
        parts.link_in(llvm.parse_assembly(PARTS[name]))
    parts.triple, parts.data_layout = module.triple, module.data_layout
    tuning = llvm.create_pipeline_tuning_options(speed_level=1)
    builder = llvm.create_pass_builder(host().target_machine(), tuning)
    builder.getModulePassManager().run(parts, builder)
    module.link_in(parts)
    return module


def _without_masked_stores(module: llvm.ModuleRef, width: int, bits: int) -> llvm.ModuleRef:
    """LLVM would make `x[i] = where(c, a, x[i])` a masked store, which on AVX2 takes many times as long as a plain one.

    A fence after each select hides the pattern, and emits no instruction.
    """
    kind, fence = f"<{width} x {'double' if bits == 64 else 'float'}>", f"@llvm.arithmetic.fence.v{width}f{bits}"
    select = re.compile(rf"^  %([-\w.$]+) = (select [a-z ]*<{width} x i1> [^,]+, {kind} .*)$", re.MULTILINE)
    text, found = select.subn(rf"  %bare.\1 = \2\n  %\1 = call {kind} {fence}({kind} %bare.\1)", str(module))
    return llvm.parse_assembly(f"{text}\ndeclare {kind} {fence}({kind})") if found else module


def _passes(module: llvm.ModuleRef, longest_unrolled: int) -> llvm.ModuleRef:
    machine = host().target_machine()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    _set_options({"unroll-threshold": longest_unrolled, "unroll-max-count": 1})
    try:
        for _ in range(2):  # the largest loops unroll last, so it takes a second pass to simplify what they leave
            builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
            builder.getModulePassManager().run(module, builder)
    finally:
        _set_options(LLVM_USUAL)
    return module


def _set_options(options: Mapping[str, int]) -> None:
    for option, value in options.items():
        llvm.set_option("", f"-{option}={value}")


def machine_code(entries: Mapping[Callable[..., Any], str], constants: Constants, width: int, bits: int = 64) -> bytes:
    return host().target_machine().emit_object(optimised_module(entries, constants, width, bits))
