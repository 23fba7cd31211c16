"""Axes, and tables over them. Arithmetic on a table computes nothing: it records what the kernels are to do."""

from __future__ import annotations

import itertools
import numbers
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np

from hivcal.errors import HivcalError, unknown
from hivcal.flows.graph import Term, apply, sum_of
from hivcal.flows.language.source import declaring_site

Operand: TypeAlias = "Value | float"
Selection: TypeAlias = "str | Sequence[str] | tuple[str | Sequence[str], ...]"
Labels: TypeAlias = "dict[Axis, str]"
LABEL = re.compile(r"[^\s{}]+")
_MADE = itertools.count()  # numbers axes and values as they are made


class Axis:
    """A way to divide people, such as by group, age or stage. Keywords name sets of its labels."""

    def __init__(self, name: str, labels: Iterable[str], /, **sets: Iterable[str]) -> None:
        if isinstance(labels, str):
            raise HivcalError(f"the labels of {name} aren't a list", fix=f'Write Axis("{name}", ["one", "other"]).')
        self.name, self.labels, self.order = name, tuple(labels), next(_MADE)
        self.is_partners = False
        self.divides_cells = False  # whether a model reports by it
        names = [*self.labels, *sets]
        for label in names:
            if not isinstance(label, str) or not LABEL.fullmatch(label) or label == "all" or names.count(label) > 1:
                fix = "Give each label and set its own name, as text with no spaces, other than 'all'."
                raise HivcalError(f"{name} can't have the label {label!r}", fix=fix)
        if not self.labels:
            raise HivcalError(f"{name} has no labels", fix="List at least one.")
        self.sets: dict[str, tuple[str, ...]] = {}
        for key, members in sets.items():
            self.sets[key] = self.members(members)

    def __iter__(self) -> Iterator[str]:
        return iter(self.labels)

    def __len__(self) -> int:
        return len(self.labels)

    def __contains__(self, name: object) -> bool:
        return name in self.labels or name in self.sets

    def __eq__(self, other: object) -> Any:
        """Against a label or a set, or the partner's axis, it is a value: 1 where that holds, and elsewhere 0."""
        if isinstance(other, Axis):
            return self._is_partners_label if other is vars(self).get("partner") else other is self
        if isinstance(other, numbers.Real | Value):
            fix = f'Write a label in quotes, as in {self.name} == "{self.labels[0]}".'
            raise HivcalError(f"the labels of {self.name} are text, and can't equal a number", fix=fix)
        if not isinstance(other, str | list | tuple):
            return NotImplemented
        members = self.members(other)
        written = Written(f"{self.name} = {_name_of(self, members)}", binding=2)
        return Value((self,), [float(label in members) for label in self], written)

    def __ne__(self, other: object) -> Any:
        same = self == other
        if isinstance(same, _Comparison):
            return _Comparison(~same, True)
        return ~same if isinstance(same, Value) else not same

    __hash__ = object.__hash__

    @cached_property
    def _is_partners_label(self) -> Value:
        written = Written(f"{self.name} = {self.partner.name}", binding=2)
        return _Comparison(Value(in_order([self, self.partner]), np.eye(len(self)).tolist(), written), False)

    def __repr__(self) -> str:
        return f"Axis({self.name!r}, {list(self.labels)})"

    def members(self, names: str | Iterable[str]) -> tuple[str, ...]:
        """The labels that are, or are in, any of these."""
        found: set[str] = set()
        for name in [names] if isinstance(names, str) else names:
            if name != "all" and name not in self:
                raise unknown(self.name, name, [*self.labels, *self.sets])
            found.update(self.labels if name == "all" else self.sets.get(name, [name]))
        return tuple(label for label in self.labels if label in found)

    @cached_property
    def partner(self) -> Axis:
        """The same axis, for the other person in a partnership."""
        axis = Axis(f"{self.name}.partner", self.labels, **self.sets)
        axis.is_partners, axis.partner, axis.order = True, self, self.order
        return axis

    def by(self, given: Mapping[str, Operand] | Sequence[Operand] | None = None, /, **more: Operand) -> Value:
        """A value for each label. A set gives one to all its labels, the narrowest winning; `otherwise` to the rest."""
        if given is not None and not isinstance(given, Mapping):
            if len(given) != len(self):
                raise HivcalError(
                    f"there are {len(given)} values for {len(self)} labels", fix=f"{self} needs one each."
                )
            given = dict(zip(self.labels, given, strict=True))
        values = {key: as_value(value) for key, value in {**(given or {}), **more}.items()}
        members = {key: self.labels if key == "otherwise" else self.members(key) for key in values}
        chosen = []
        for label in self.labels:
            keys = [key for key in values if label in members[key] and key != "otherwise"]
            narrowest = [key for key in keys if all(set(members[key]) <= set(members[other]) for other in keys)]
            if keys and not narrowest:
                problem = f"{label} is in both {keys[0]} and {keys[1]}"
                raise HivcalError(problem, fix=f"Give {label} a value of its own.")
            if not keys and "otherwise" not in values:
                raise HivcalError(f"{label} has no value", fix="Give it one, or add otherwise=0.")
            chosen.append(values[narrowest[0] if keys else "otherwise"])
        cases = "; ".join(f"{key}: {{}}" for key in values)
        return self._stack(chosen, Written("{{" + cases + "}}", tuple(values.values())))

    def each(self, value_of: Callable[[str], Operand]) -> Value:
        """The value that a function gives for each label."""
        return self.by({label: value_of(label) for label in self.labels})

    def _stack(self, values: list[Value], written: Written) -> Value:
        axes = in_order([self, *(axis for value in values for axis in value.axes)])
        place = axes.index(self)
        layers = [value.spread(axes).take([index], place) for index, value in enumerate(values)]
        return Value(axes, np.concatenate(layers, place), written, any(value.is_count for value in values))


class Written(NamedTuple):
    """How a value was written, for the table of equations. `template` has a {} for each operand."""

    template: str
    operands: tuple[Value, ...] = ()
    binding: int = 9  # how tightly it holds together, as * does more than +


def _operator(operation: str, symbol: str, binding: int, swapped: bool = False) -> Callable[[Value, Operand], Value]:
    def operate(self: Value, other: Operand) -> Value:
        operands = (other, self) if swapped else (self, other)
        return compute(operation, f"{{}} {symbol} {{}}", *operands, binding=binding)

    return operate


class Value:
    """A number for each combination of the labels of `axes`. It may depend on parameters, time and states.

    Arithmetic matches axes up, and repeats a value along any axis that it lacks.
    """

    __array_priority__ = 1  # so that NumPy's numbers leave arithmetic to us

    def __init__(self, axes: tuple[Axis, ...], terms: Any, written: Written, is_count: bool = False) -> None:
        self.axes, self.written = axes, written
        self.terms = np.asarray(terms, object).reshape([len(axis) for axis in axes])
        self.is_count = is_count  # of people, or of people a year
        self.site, self.order = declaring_site(), next(_MADE)

    __add__, __radd__ = _operator("add", "+", 3), _operator("add", "+", 3, swapped=True)
    __sub__, __rsub__ = _operator("subtract", "−", 3), _operator("subtract", "−", 3, swapped=True)
    __mul__, __rmul__ = _operator("multiply", "×", 4), _operator("multiply", "×", 4, swapped=True)
    __truediv__, __rtruediv__ = _operator("divide", "/", 4), _operator("divide", "/", 4, swapped=True)
    __rpow__ = _operator("power", "^", 6, swapped=True)
    __lt__, __le__ = _operator("less", "<", 2), _operator("at_most", "≤", 2)
    __and__, __or__ = _operator("multiply", "and", 1), _operator("maximum", "or", 1)
    __eq__ = _operator("equal", "=", 2)  # type: ignore[assignment]
    __hash__ = object.__hash__

    def __gt__(self, other: Operand) -> Value:
        return compute("less", "{1} > {0}", other, self, binding=2)

    def __ge__(self, other: Operand) -> Value:
        return compute("at_most", "{1} ≥ {0}", other, self, binding=2)

    def __ne__(self, other: Operand) -> Value:  # type: ignore[override]
        return ~(self == other)

    def __invert__(self) -> Value:
        return compute("equal", "not {}", self, 0.0, binding=5)

    def __neg__(self) -> Value:
        return compute("negate", "−{}", self, binding=5)

    def __abs__(self) -> Value:
        return compute("abs", "|{}|", self)

    def __pow__(self, exponent: Operand) -> Value:
        if isinstance(exponent, int | float) and exponent == 2:
            return compute("multiply", "{}²", self, self, binding=6)
        return compute("power", "{} ^ {}", self, exponent, binding=6)

    def __bool__(self) -> NoReturn:
        fix = "Write where(condition, a, b) for an if; & | ~ for and, or, not; and minimum or maximum for min or max."
        raise HivcalError("a parameter, a series or a state has many values, so it can't choose a branch", fix=fix)

    def __float__(self) -> NoReturn:
        fix = "Use exp, log, log1p, sqrt, sin and cos from hivcal.flows, not from math or NumPy."
        raise HivcalError("a parameter, a series or a state has many values, so it isn't a plain number", fix=fix)

    def __array__(self, *args: Any, **options: Any) -> NoReturn:
        self.__float__()

    def __iter__(self) -> NoReturn:
        raise HivcalError("a table can't be looped over", fix="Use its .sum(), or loop over the labels of its axis.")

    def __repr__(self) -> str:
        return f"Value by [{', '.join(axis.name for axis in self.axes)}]"

    def __getitem__(self, selection: Selection) -> Value:
        """A label drops its axis. A set, or a list of labels, keeps its axis and gives 0 elsewhere."""
        return self.select(choose(self.axes, selection))

    def at(self, *labels: str) -> Value:
        """Like `value[labels]`, but the value needn't vary by them."""
        known = [label for label in " ".join(labels).split() if any(label in axis for axis in self.axes)]
        return self[tuple(known)]

    def select(self, chosen: Mapping[Axis, str | tuple[str, ...]]) -> Value:
        chosen = {axis: choice for axis, choice in chosen.items() if axis in self.axes}
        if not chosen:
            return self
        axes, terms = list(self.axes), self.terms
        for axis, choice in chosen.items():
            place = axes.index(axis)
            if isinstance(choice, str):
                terms = np.asarray(terms.take(axis.labels.index(choice), place), object)
                axes.remove(axis)
            else:
                terms = terms.copy()
                np.moveaxis(terms, place, 0)[[label not in choice for label in axis]] = 0.0
        text = ", ".join(self.describe(chosen))
        return Value(tuple(axes), terms, Written(f"{{}}[{text}]", (self,), 8), self.is_count)

    @staticmethod
    def describe(chosen: Mapping[Axis, str | tuple[str, ...]]) -> list[str]:
        return [_name_of(axis, choice) for axis, choice in chosen.items()]

    def sum(self, *axes: Axis) -> Value:
        """The sum over these axes, or over all."""
        for axis in axes:
            if axis not in self.axes:
                raise HivcalError(f"this doesn't vary by {axis.name}, so it can't be summed over it", fix=self.hint)
        summed = in_order(axes) or self.axes
        if not summed:
            return self
        kept, terms = list(self.axes), self.terms
        for axis in reversed(summed):
            rows = np.moveaxis(terms, kept.index(axis), -1)
            terms = np.array([sum_of(row) for row in rows.reshape(-1, len(axis))], object).reshape(rows.shape[:-1])
            kept.remove(axis)
        text = f"Σ_{','.join(axis.name for axis in summed)}({{}})"
        return Value(tuple(kept), terms, Written(text, (self,)), self.is_count)

    @property
    def hint(self) -> str:
        return f"It varies by: {', '.join(axis.name for axis in self.axes) or 'nothing'}."

    def spread(self, axes: tuple[Axis, ...]) -> np.ndarray:
        """Its terms over more axes."""
        terms = self.terms.reshape([len(axis) if axis in self.axes else 1 for axis in axes])
        return np.broadcast_to(terms, [len(axis) for axis in axes])

    def term(self, labels: Labels) -> Term:
        return self.terms[tuple(axis.labels.index(labels[axis]) for axis in self.axes)]

    def items(self) -> Iterator[tuple[Labels, Term]]:
        return zip(combinations(self.axes), self.terms.flat, strict=True)


class _Comparison(Value):
    """Of an axis with its partner's. Python asks for its `truth` when it looks for an axis in a list."""

    def __init__(self, value: Value, truth: bool) -> None:
        super().__init__(value.axes, value.terms, value.written)
        self.truth = truth

    def __bool__(self) -> bool:  # type: ignore[override]
        return self.truth


def as_value(operand: Any) -> Value:
    if isinstance(operand, Value):
        return operand
    if not isinstance(operand, numbers.Real):
        fix = "Use a number, a parameter such as p.name, a state, or axis.by(...) for a value for each label."
        raise HivcalError(f"{operand!r} can't be part of an equation", fix=fix)
    return Value((), float(operand), Written(f"{float(operand):g}"))


def compute(operation: str, template: str, *operands: Operand, binding: int = 9) -> Value:
    values = tuple(map(as_value, operands))
    axes = in_order(axis for value in values for axis in value.axes)
    is_count = _is_count(operation, values)
    terms = list(map(partial(apply, operation), *(value.spread(axes).flat for value in values)))
    return Value(axes, terms, Written(template, values, binding), is_count)


def _is_count(operation: str, values: tuple[Value, ...]) -> bool:
    counts = [value for value in values if value.is_count]
    if operation in ("add", "subtract") and len(counts) == 2 and counts[0].axes != counts[1].axes:
        axis = in_order(set(counts[0].axes) ^ set(counts[1].axes))[0]
        problem = f"only one of these two counts of people is by {axis.name}, so the other would be counted repeatedly"
        raise HivcalError(problem, fix="Use .sum(axis) on that one first, or total(one, other, by=[...]).")
    if operation in ("divide", "ratio"):
        return values[0].is_count and not values[1].is_count
    if operation == "multiply":
        return len(counts) == 1
    return bool(counts) and operation in ("add", "subtract", "negate")


def in_order(axes: Iterable[Axis]) -> tuple[Axis, ...]:
    """As they were declared, and then the partner's."""
    return tuple(sorted(set(axes), key=lambda axis: (axis.is_partners, axis.order)))


def combinations(axes: Sequence[Axis]) -> Iterator[Labels]:
    return (dict(zip(axes, labels, strict=True)) for labels in itertools.product(*axes))


def choose(axes: Sequence[Axis], selection: Selection) -> dict[Axis, str | tuple[str, ...]]:
    """For each axis that a selection such as "fsw 15-24" is about, its one label, or its several."""
    parts: list[Any] = []
    for part in selection if isinstance(selection, tuple) else [selection]:
        if not isinstance(part, str | list | tuple) or not part:
            raise HivcalError(f"{part!r} doesn't pick anyone out", fix='Use labels, as in people["fsw"].')
        parts += [word for word in part.split() if word != "all"] if isinstance(part, str) else [part]
    chosen: dict[Axis, str | tuple[str, ...]] = {}
    for part in parts:
        name = part if isinstance(part, str) else part[0]
        having = sorted((axis for axis in axes if name in axis), key=lambda axis: axis.is_partners)
        if not having:
            raise unknown("label", name, [known for axis in axes for known in (*axis.labels, *axis.sets)])
        axis = having[0]
        if len(having) > 1 and not having[1].is_partners:
            problem = f"{name!r} is a label of both {axis.name} and {having[1].name}"
            raise HivcalError(problem, fix="Rename one of them.")
        if axis in chosen:
            fix = f'Name each axis once. For several of its labels use a list, as in people[["{name}", "..."]].'
            raise HivcalError(f"the {axis.name} is chosen twice", fix=fix)
        chosen[axis] = part if part in axis.labels else axis.members(part)
    return chosen


def is_chosen(labels: Labels, chosen: Mapping[Axis, str | tuple[str, ...]]) -> bool:
    """Axes that `labels` lacks don't count."""
    return all(
        labels[axis] == choice if isinstance(choice, str) else labels[axis] in choice
        for axis, choice in chosen.items()
        if axis in labels
    )


def _name_of(axis: Axis, choice: str | tuple[str, ...]) -> str:
    if isinstance(choice, str):
        return choice
    return next((name for name, members in axis.sets.items() if members == choice), " or ".join(choice))
