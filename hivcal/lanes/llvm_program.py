"""Writes a `Program` straight into LLVM's instructions. It rounds just as it is written, whatever surrounds it.

Numba generates machine code for a kernel again in each kernel that leads to it, and LLVM's work grows faster than a
function's length. So a large model's arithmetic is cut into `PARTS`, of which Numba sees only an empty stand-in.
"""

import hashlib
import operator
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import typeof_impl

from hivcal.lanes import program as programs
from hivcal.lanes.layout import size_of
from hivcal.lanes.llvm_memory import Fixed, Storage, operation
from hivcal.lanes.llvm_numbers import broadcast, call_llvm, limit_unrolling
from hivcal.lanes.program import SCRATCH, Call, Loop, Place, Program

MOST_STEPS_UNROLLED = 48  # in all the rounds of a loop
LONGEST_PART = 400  # steps, beside which a call costs nothing
PARTS: dict[str, str] = {}  # each one's module, by its function's name
INDEX, BYTE = ir.IntType(64), ir.IntType(8)
# Numba lets LLVM fuse any instruction that has no flag, and it would fuse each variant of a program in its own way.
UNFUSED = ("afn",)  # which means nothing to plain arithmetic
INSTRUCTIONS = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv", "negate": "fneg"}
INTRINSICS = {"multiply_add": "fmuladd", "sqrt": "sqrt", "abs": "fabs"}
COMPARISONS = {"less": "<", "at_most": "<=", "equal": "=="}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("exp", "log", "log1p", "sin", "cos")},
    "power": operator.pow,
}

typeof_impl.register(Program)(lambda value, context: Fixed(value))


@operation(programs.run, Fixed, types.BaseTuple, signature_of=lambda program, storages: types.int64(program, storages))
def _run(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
    program, kinds = signature.args[0].value, list(signature.args[1])
    if not program.is_inlined:
        limit_unrolling(builder)
    scratch = _allocate(builder, context.get_value_type(kinds[0].number), program.scratch)
    writer = _Writer(context, builder, kinds, [*cgutils.unpack_tuple(builder, args[1]), scratch])
    taken, done = cgutils.alloca_once(builder, INDEX), builder.append_basic_block("done")
    for number, case in enumerate(program.cases):
        if case.test:
            applies, otherwise = builder.append_basic_block("case"), builder.append_basic_block("otherwise")
            builder.cbranch(writer.passes(case.test), applies, otherwise)
            builder.position_at_end(applies)
        if program.is_in_parts:
            writer.write_in_parts(case.loops)
        else:
            writer.write(case.loops)
        builder.store(INDEX(number), taken)
        builder.branch(done)
        builder.position_at_end(otherwise if case.test else done)
    return builder.load(taken)


class _Writer:
    def __init__(self, context: Any, builder: ir.IRBuilder, kinds: list[Storage], pointers: list[ir.Value]) -> None:
        """`pointers` are to the storages, and then to the scratch numbers."""
        self.context, self.builder, self.kinds, self.number = context, builder, kinds, kinds[0].number
        self.type = context.get_value_type(self.number)
        self.is_vector = isinstance(self.type, ir.VectorType)
        self.element = self.type.element if self.is_vector else self.type
        self.bytes = context.get_abi_sizeof(self.type)
        self.pointers = pointers
        self.round: ir.Value | int = 0
        self.shifts: dict[tuple[int, ...], ir.Value] = {}  # the byte offsets that this round has looked up
        self.tables: dict[Any, ir.Value] = {}

    def passes(self, test: Sequence[Loop]) -> ir.Value:
        self.write(test)
        fails = self.builder.fcmp_unordered("!=", self.builder.load(self.pointers[SCRATCH]), self._constant(0.0))
        lanes = ir.IntType(self.type.count if self.is_vector else 1)
        return self.builder.icmp_unsigned("==", self.builder.bitcast(fails, lanes), lanes(0))

    def write(self, loops: Sequence[Loop]) -> None:
        for loop in loops:
            if loop.rounds == 1 or loop.rounds * len(loop.steps) <= MOST_STEPS_UNROLLED:
                for number in range(loop.rounds):
                    self._write_round(loop, number)
            else:
                self._write_loop(loop)

    def write_in_parts(self, loops: Sequence[Loop]) -> None:
        for part in _in_parts(loops):
            if _needs_numba(part[0]):
                self.write(part)
            else:
                self.builder.call(self._stand_in(part), self.pointers)

    def _stand_in(self, loops: Sequence[Loop]) -> ir.Function:
        """It is weak, so LLVM assumes nothing of it, and the real function takes its place when they are linked."""
        description = repr((loops, str(self.type), [kind.shape for kind in self.kinds]))
        name = f"part_{hashlib.sha256(description.encode()).hexdigest()[:32]}"
        kind = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in self.pointers])
        if name not in PARTS:
            function = ir.Function(ir.Module(), kind, name)
            function.attributes.add("nounwind")
            function.args[SCRATCH].add_attribute("noalias")
            builder = ir.IRBuilder(function.append_basic_block())
            _Writer(self.context, builder, self.kinds, list(function.args)).write(loops)
            builder.ret_void()
            PARTS[name] = str(function.module)
        stand_in = cgutils.get_or_insert_function(self.builder.module, kind, name)
        if stand_in.is_declaration:
            stand_in.linkage = "weak"
            ir.IRBuilder(stand_in.append_basic_block()).ret_void()
        return stand_in

    def _write_loop(self, loop: Loop) -> None:
        builder = self.builder
        before, body, after = builder.block, builder.append_basic_block("round"), builder.append_basic_block("after")
        builder.branch(body)
        builder.position_at_end(body)
        number = builder.phi(INDEX)
        number.add_incoming(INDEX(0), before)
        self._write_round(loop, number)
        following = builder.add(number, INDEX(1))
        number.add_incoming(following, builder.block)
        branch = builder.cbranch(builder.icmp_signed("<", following, INDEX(loop.rounds)), body, after)
        branch.set_metadata("llvm.loop", self._never_unrolled())
        builder.position_at_end(after)

    def _never_unrolled(self) -> ir.MDValue:
        """LLVM wants a loop's own node to start with itself, which llvmlite can make only by replacing an operand."""
        module = self.builder.module
        hint = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")])
        node = module.add_metadata([ir.MetaDataString(module, f"loop {len(module.metadata)}"), hint])
        node.operands = (node, hint)
        return node

    def _write_round(self, loop: Loop, number: ir.Value | int) -> None:
        self.round, self.shifts = number, {}
        results: list[Any] = []
        for name, operands, detail in loop.steps:
            values = [results[operand] for operand in operands]
            if name == "load":
                result = self.builder.load(self._address(detail), align=8)
            elif name == "store":
                result = self.builder.store(values[0], self._address(detail), align=8)
            elif name == "number":
                result = self._number(detail)
            elif name == "call":
                result = self._call_kernel(detail, values)
            elif name == "pick":
                result = self.builder.load(self.builder.gep(values[0], [INDEX(detail)]))
            else:
                result = self._operate(name, values)
            results.append(result)

    def _operate(self, name: str, values: list[ir.Value]) -> ir.Value:
        builder, zero = self.builder, self._constant(0.0)
        if name in INSTRUCTIONS:
            return getattr(builder, INSTRUCTIONS[name])(*values, flags=UNFUSED)
        if name in INTRINSICS:
            lanes = f"v{self.type.count}" if self.is_vector else ""
            return call_llvm(
                builder, f"llvm.{INTRINSICS[name]}.{lanes}{self.element.intrinsic_name}", self.type, *values
            )
        if name in COMPARISONS:
            return builder.select(builder.fcmp_ordered(COMPARISONS[name], *values), self._constant(1.0), zero)
        if name in FUNCTIONS:
            return self._call(FUNCTIONS[name], [self.number] * len(values), values)
        first, second = values[:2]
        if name == "multiply_subtract":
            return self._operate("multiply_add", [builder.fneg(first), *values[1:]])
        if name == "ratio":
            return builder.select(builder.fcmp_ordered("==", second, zero), zero, builder.fdiv(first, second))
        if name == "where":
            return builder.select(builder.fcmp_unordered("!=", first, zero), second, values[2])
        symbol = {"minimum": "<", "maximum": ">"}[name]
        return builder.select(builder.fcmp_ordered(symbol, second, first), second, first)

    def _call(self, function: Callable[..., Any], kinds: list[types.Type], values: list[ir.Value]) -> ir.Value:
        typing = self.context.typing_context
        callee = typing.resolve_value_type(function)
        signature = typing.resolve_function_type(callee, tuple(kinds), {})
        return self.context.get_function(callee, signature)(self.builder, values)

    def _call_kernel(self, call: Call, numbers: list[ir.Value]) -> ir.Value:
        """Returns the table that it filled."""
        numbers = [*numbers, *[self._constant(0.0)] * size_of(call.shapes[-1])]
        memory = _allocate(self.builder, self.type, len(numbers))
        for index, number in enumerate(numbers):
            self.builder.store(number, self.builder.gep(memory, [INDEX(index)]))
        kinds, arguments, first = [], [], 0
        for shape in call.shapes:
            kinds.append(Storage(self.number, shape) if shape else self.number)
            arguments.append(self.builder.gep(memory, [INDEX(first)]) if shape else numbers[first])
            first += size_of(shape)
        self._call(call.kernel, kinds, arguments)
        return arguments[-1]

    def _address(self, places: Sequence[Place]) -> ir.Value:
        """Places that move alike from round to round share one look-up."""
        storage = places[0][0]
        if isinstance(self.round, int):
            places = [places[self.round]]
        offsets = [index + self.kinds[storage].shape.offsets[field] if field else index for _, field, index in places]
        shifts = tuple((offset - offsets[0]) * self.bytes for offset in offsets)
        address = self.builder.gep(self.pointers[storage], [INDEX(offsets[0])], inbounds=True)
        if not any(shifts):
            return address
        if shifts not in self.shifts:
            if shifts == tuple(range(0, shifts[1] * len(shifts), shifts[1] or 1)):
                self.shifts[shifts] = self.builder.mul(self.round, INDEX(shifts[1]))
            else:
                self.shifts[shifts] = self.builder.sext(self._look_up(ir.IntType(32), shifts), INDEX)
        shifted = self.builder.gep(
            self.builder.bitcast(address, BYTE.as_pointer()), [self.shifts[shifts]], inbounds=True
        )
        return self.builder.bitcast(shifted, address.type)

    def _number(self, values: tuple[float, ...]) -> ir.Value:
        if isinstance(self.round, int):
            return self._constant(values[self.round])
        if len(set(values)) == 1:
            return self._constant(values[0])
        value = self._look_up(self.element, values)
        return broadcast(self.builder, value, self.type.count) if self.is_vector else value

    def _look_up(self, kind: ir.Type, values: tuple[Any, ...]) -> ir.Value:
        if (kind, values) not in self.tables:
            table = ir.ArrayType(kind, len(values))([kind(value) for value in values])
            self.tables[kind, values] = cgutils.global_constant(self.builder, "rounds", table)
        return self.builder.load(self.builder.gep(self.tables[kind, values], [INDEX(0), self.round], inbounds=True))

    def _constant(self, value: float) -> ir.Value:
        return self.type([self.element(value)] * self.type.count) if self.is_vector else self.type(value)


def _allocate(builder: ir.IRBuilder, number: ir.Type, size: int) -> ir.Value:
    with builder.goto_entry_block():
        stack = builder.alloca(ir.ArrayType(number, size))
    return builder.bitcast(stack, number.as_pointer())


def _in_parts(loops: Sequence[Loop]) -> Iterator[list[Loop]]:
    """Runs of neighbouring loops, of which all need Numba or none does."""
    for _, alike in groupby(loops, _needs_numba):
        part, length = [], 0
        for loop in alike:
            part.append(loop)
            length += len(loop.steps)
            if length >= LONGEST_PART:
                yield part
                part, length = [], 0
        if part:
            yield part


def _needs_numba(loop: Loop) -> bool:
    return any(step.operation in FUNCTIONS or step.operation == "call" for step in loop.steps)
