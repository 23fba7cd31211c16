"""Random declarations, each against a plain evaluation that shares no code with hivcal.flows."""

import math
import random
from collections import defaultdict
from itertools import pairwise, product
from types import SimpleNamespace

import numpy as np
import pytest

from hivcal import flows
from hivcal.engine.build import build
from hivcal.flows import Axis, Count, Flows, rate, series, total
from hivcal.lanes import Constants, Layout, flat, kernel
from hivcal.lanes.cpu import FLOATS, UNCOMPILED, best_width
from hivcal.lanes.layout import view
from hivcal.lanes.native import Library, aligned

PARAMETERS, SERIES = ("a", "b", "c"), ("u", "v")
PLAIN = SimpleNamespace(
    **{name: getattr(math, name) for name in ("exp", "sqrt", "log1p", "log")},
    minimum=min,
    maximum=max,
    where=lambda condition, a, b: a if condition else b,
    ratio=lambda a, b: a / b if b else 0.0,
)
FUNCTIONS = [  # each keeps a rate from 0 up
    lambda f, a, b: a + b,
    lambda f, a, b: a * b,
    lambda f, a, b: a / (1 + b),
    lambda f, a, b: abs(a - 2 * b),
    lambda f, a, b: f.exp(-a) * f.sqrt(b),
    lambda f, a, b: f.log1p(a) + f.log(2 + b),
    lambda f, a, b: (1 + a) ** f.minimum(b, 2),
    lambda f, a, b: f.where((a > 0.51) & (b <= 0.73), a, b),
    lambda f, a, b: f.maximum(f.ratio(a, b + 1), b**2),
]


@kernel
def running_totals(scale, values, totals):
    so_far = 0.0
    for i in range(len(values)):
        so_far += scale * values[i]
        totals[i] = so_far


class Example:
    """A random model. A rate is a pair: its declared value, and a function of a person's labels and of the world."""

    def __init__(self, seed, sizes):
        self.random = random.Random(seed)
        self.axes = [Axis(name, [f"{name}{i}" for i in range(size)]) for name, size in zip("gas", sizes, strict=True)]
        self.group, self.age, self.stage = self.axes
        self.m = m = Flows("random", 2000, by=[self.group, self.age])
        self.p = p = m.parameters(**dict.fromkeys(PARAMETERS, rate), **dict.fromkeys(SERIES, series(rate)))
        self.axes_of = {"x0": self.axes[:2], "x1": self.axes, "x2": self.axes[: self.random.choice([2, 3])]}
        self.states = {name: m.state(name, *axes[2:]) for name, axes in self.axes_of.items()}
        self.testing = m.lever("testing", p.u * p.c, by=self.group)
        self.moves, self.is_closed = [], True  # each move is an origin, a destination, labels and a rate
        m.start(self.states["x0"], p.a)
        self.flow("x0", "x1", m.since(2010), lambda labels, world: world["switch"], counts_as="moving")
        self.flow("x1", "x2", self.testing, lambda labels, world: world["testing"][labels[self.group]])
        for _ in range(self.random.randint(4, 8)):
            self.add_any_flow()
        self.model = m.build(indicators=[Count("everyone", list(self.states)), Count("moved", "moving")])

    def everyone_in(self, name):
        return [dict(zip(self.axes_of[name], labels, strict=True)) for labels in product(*self.axes_of[name])]

    def key(self, name, labels):
        return name, *(labels[axis] for axis in self.axes_of[name])

    def flow(self, origin, destination, declared, plain, counts_as=""):
        """Those who gain a stage are shared equally among the stages."""
        gains_stage = len(self.axes_of[destination]) > len(self.axes_of[origin])
        stages = self.stage.labels if gains_stage else [None]
        shares = self.stage.by(otherwise=1 / len(stages)) if gains_stage else 1
        self.m.flow(self.states[origin], self.states[destination], declared * shares, counts_as)
        for labels, stage in product(self.everyone_in(origin), stages):
            ends = self.key(origin, labels), self.key(destination, {self.stage: stage} | labels)
            self.moves.append((*ends, labels, lambda *both: plain(*both) / len(stages)))

    def add_any_flow(self):
        name = self.random.choice(list(self.states))
        state, (declared, plain) = self.states[name], self.any_rate(self.axes_of[name])
        kind = self.random.choice(["back", "progress", "progress", "move", "leave", "enter"])
        axis = self.random.choice(self.axes_of[name])
        if kind == "back" and name != "x0":
            self.flow(name, self.random.choice([other for other in self.states if other < name]), declared, plain)
            return
        if kind == "progress":
            self.m.progress(state[list(axis.labels[:-1])], axis, declared)
            following = dict(pairwise(axis.labels))
        elif kind in ("back", "move"):
            following = dict([self.random.sample(axis.labels, 2)])
            self.m.move(state, *next(iter(following.items())), declared)
        elif kind == "leave":
            self.m.leave(state, declared)
        else:
            name, (declared, plain) = "x0", self.any_rate(self.axes[:2])
            self.m.enter(self.states[name], declared)
        for labels in self.everyone_in(name):
            here = self.key(name, labels)
            if kind in ("leave", "enter"):
                self.moves.append((here, None, labels, plain) if kind == "leave" else (None, here, labels, plain))
                self.is_closed = False
            elif labels[axis] in following:
                self.moves.append((here, self.key(name, labels | {axis: following[labels[axis]]}), labels, plain))

    def any_rate(self, axes, depth=3):
        kind = self.random.choice(
            ["by", "function", "function"] if depth else ["number", "name", "lever", "people", "call"]
        )
        if kind == "number":
            number = self.random.choice([0.0, 1.0, 0.3])
            return 0 * self.p.a + number, lambda labels, world: number
        if kind == "name":
            name = self.random.choice(PARAMETERS + SERIES)
            return self.p[name], lambda labels, world: world[name]
        if kind == "lever":
            return self.testing, lambda labels, world: world["testing"][labels[self.group]]
        if kind == "people":
            name = self.random.choice(list(self.states))
            people = total(self.states[name], by=[self.group]) / total(self.states["x0"])
            return people, lambda labels, world: world["size"][name, labels[self.group]] / world["size"]["x0"]
        if kind == "call":
            totals = flows.call(running_totals, self.p.v, self.age.by(a0=self.p.b, otherwise=1), by=[self.age])
            return totals, lambda labels, world: world["v"] * (world["b"] + int(labels[self.age][1:]))
        if kind == "by":
            axis = self.random.choice(axes)
            parts = {label: self.any_rate(axes, 0) for label in axis}
            value = axis.by({label: declared for label, (declared, _) in parts.items()})
            return value, lambda labels, world: parts[labels[axis]][1](labels, world)
        function = self.random.choice(FUNCTIONS)
        (a, plain_a), (b, plain_b) = (self.any_rate(axes, self.random.randrange(depth)) for _ in "ab")
        return function(flows, a, b), lambda *both: function(PLAIN, plain_a(*both), plain_b(*both))

    @property
    def keys(self):
        """In the order in which the kernels store them."""
        return [self.key(one.block.name, one.labels) for one in self.model.kernels.order]

    def any_world(self, era, detailed):
        """In era 0 the switch is off; until era 2, nobody is tested."""
        world = {name: self.random.uniform(0.1, 1) for name in PARAMETERS + SERIES}
        world |= {"switch": float(era > 0), "u": world["u"] if era == 2 else 0.0}
        world["scale"] = {group: self.random.uniform(0.5, 2) if detailed else 1.0 for group in self.group}
        world["testing"] = {group: world["u"] * world["c"] * scale for group, scale in world["scale"].items()}
        world["x"] = {key: self.random.uniform(1, 9) if int(key[0][1]) <= era else 0.0 for key in self.keys}
        world["size"] = defaultdict(float)
        for (name, group, *_), people in world["x"].items():
            world["size"][name] += people
            world["size"][name, group] += people
        return world

    def plain_rates(self, world):
        """The matrix of rates between compartments, and the people who enter each."""
        place = {key: index for index, key in enumerate(self.keys)}
        matrix, entering = np.zeros((len(place), len(place))), np.zeros(len(place))
        for origin, destination, labels, plain in self.moves:
            level = plain(labels, world)
            if origin is None:
                entering[place[destination]] += level
                continue
            matrix[place[origin], place[origin]] -= level
            if destination:
                matrix[place[destination], place[origin]] += level
        return matrix, entering


@kernel
def run_kernels(m, memory):
    it = view(memory, 0, m.record)
    m.start(it.first, it.now, it.p)
    m.set_levers(it.now, it.p, it.lever)
    for slot in range(len(flat(it.lever))):
        flat(it.lever)[slot] *= it.scale[slot]
    m.set_rates(it.now, it.p, it.lever)
    it.fastest = m.derivative(it.x, it.now, it.p, it.dx, it.flow)
    m.tally_flows(it.x, it.now, it.p, it.flow)
    m.census(it.x, it.now, it.p, it.count)


def kernels_of(example, detailed, width, bits=64):
    """A function that runs the model's kernels once in a world, without the integrator, and returns their record."""
    built = build(example.model, detailed, UNCOMPILED).constants
    tables = dict.fromkeys(["first", "x", "dx"], len(example.keys))
    records = {"p": built.draw.shapes["p"], "now": built.now, "lever": built.lever, "flow": built.flow}
    record = Layout(**tables, **records, count=built.stock, scale=len(example.group), fastest=())
    kernels = {
        name: getattr(built, name)
        for name in ("start", "set_levers", "set_rates", "derivative", "census", "tally_flows")
    }
    library = Library({run_kernels: "n"}, Constants(record=record, **kernels), width, bits)

    def run(world):
        numbers = np.zeros(record.size)
        it = view(numbers, 0, record)
        for name in PARAMETERS + SERIES:
            setattr(it.p if name in PARAMETERS else it.now, name, world[name])
        for name in example.model.switches:
            setattr(it.now, name, world["switch"])
        for name, watched in example.model.onsets.items():
            setattr(it.now, name, float(any(world[one] for one in watched)))
        it.x[:], it.scale[:] = list(world["x"].values()), list(world["scale"].values())
        memory = aligned(record.size, library.lanes, dtype=library.dtype)
        memory[:] = numbers[:, None]
        library.call(run_kernels, memory)
        return view(memory[:, -1].astype(float), 0, record)

    return run


def check(example, detailed, width, bits=64):
    run, tolerance = kernels_of(example, detailed, width, bits), 1e-11 if bits == 64 else 1e-3
    for era in range(3):
        world = example.any_world(era, detailed)
        found, (matrix, entering) = run(world), example.plain_rates(world)
        x = np.array(list(world["x"].values()))
        size = abs(matrix).max() * x.max()
        np.testing.assert_allclose(np.asarray(found.dx), matrix @ x + entering, rtol=tolerance, atol=tolerance * size)
        if example.is_closed:
            assert abs(sum(found.dx)) <= tolerance * size
        assert sum(found.flow.moving) == pytest.approx(world["switch"] * world["size"]["x0"], rel=tolerance)
        assert sum(found.count.x1) == pytest.approx(world["size"]["x1"], rel=tolerance)
        assert sum(found.first) == pytest.approx(world["a"] * len(example.model.cells), rel=tolerance)
        assert abs(np.linalg.eigvals(matrix)).max() <= found.fastest * (1 + 1e-3)
        assert found.fastest <= abs(matrix).sum(axis=1).max() * (1 + tolerance)


@pytest.mark.parametrize("seed", range(40))
def test_a_declaration_conserves_people_and_gives_its_plain_equations(seed):
    check(Example(seed, (4, 4, 5) if seed % 8 < 2 else (2, 2, 3)), detailed=seed % 2 == 1, width=UNCOMPILED)


@pytest.mark.parametrize(
    ("seed", "sizes", "width", "bits"),
    [(40, (2, 2, 3), FLOATS, 64), (41, (5, 4, 6), best_width(), 64), (42, (5, 4, 6), 2 * max(best_width(), 2), 32)],
)
def test_compiled_kernels_give_the_plain_equations(seed, sizes, width, bits):
    check(Example(seed, sizes), detailed=bits == 64, width=width, bits=bits)


def test_programs_that_are_compiled_in_parts_give_the_plain_equations(monkeypatch):
    monkeypatch.setattr("hivcal.flows.programs.MOST_STEPS_WHOLE", 0)
    monkeypatch.setattr("hivcal.flows.kernels.cached_programs", lambda description, calls, write: write())
    example = Example(41, (5, 4, 6))
    assert example.model.for_build(False).derivative.__closure__[0].cell_contents.is_in_parts
    check(example, detailed=False, width=best_width())


def test_a_large_model_is_written_as_loops_and_skips_its_empty_states():
    example = Example(41, (8, 5, 6))
    first, second = example.model.kernels.phases
    assert {one.block.name for one in first.dormant} == {"x1", "x2"}
    assert {one.block.name for one in second.dormant} == {"x2"}
    derivative = example.model.for_build(False).derivative
    loops = derivative.__closure__[0].cell_contents.cases[-1].loops
    assert sum(len(loop.steps) for loop in loops) < sum(loop.rounds * len(loop.steps) for loop in loops) / 2
