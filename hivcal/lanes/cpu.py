"""The processor to compile for, and how many lanes suit it."""

import os
from dataclasses import dataclass
from functools import cache

import llvmlite.binding as llvm

from hivcal.errors import unknown

UNCOMPILED = 0
FLOATS = 1
WIDTHS = {"python": UNCOMPILED, "1": FLOATS, "2": 2, "4": 4, "8": 8, "16": 16}


@dataclass(frozen=True)
class Cpu:
    name: str
    features: str

    def has(self, feature: str) -> bool:
        return f"+{feature}" in self.features.split(",")

    def target_machine(self) -> llvm.TargetMachine:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        target = llvm.Target.from_triple(llvm.get_process_triple())
        relocation = "static" if target.name.startswith("x86") else "default"
        return target.create_target_machine(
            self.name, self.features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True
        )


@cache
def host() -> Cpu:
    """This processor, or an older one if Numba's own `NUMBA_CPU_NAME` and `NUMBA_CPU_FEATURES` name it."""
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return Cpu(name, os.environ.get("NUMBA_CPU_FEATURES", ""))
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM can't read them on some ARM systems; the name then implies them
        features = ""
    return Cpu(llvm.get_host_cpu_name(), features)


def best_width() -> int:
    """Lanes in a vector. `HIVCAL_LANES` overrides it: 1 compiles for floats, and `python` compiles nothing."""
    if choice := os.environ.get("HIVCAL_LANES"):
        if choice not in WIDTHS:
            raise unknown("HIVCAL_LANES setting", choice, WIDTHS)
        return WIDTHS[choice]
    return 8 if host().has("avx512f") else 4
