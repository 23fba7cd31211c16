"""Turns a graph into loops, so that a large model's code fits in the processor's cache.

The graph is cut into tasks, each of which stores a few numbers. Tasks that take the same steps, and differ only in the
places that they read and write, become the rounds of one loop.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from hivcal.flows.graph import Node, Term
from hivcal.lanes.program import SCRATCH, Loop, Place, Step

# In instructions. Any other operation takes one.
COSTS = {"exp": 20, "log": 25, "log1p": 30, "sin": 25, "cos": 25, "power": 50, "call": 50}
HEAVIEST_TASK = 20  # a longer expression is cut up, as its parts are more likely to recur than the whole
LOAD_IS_KEPT_FOR = 48  # steps. After that it is read again, which is cheaper than running out of registers
FIRST_FREE_SCRATCH = 1  # the first number is a test's result

Output = tuple[Place, Term]


@dataclass(eq=False)
class Task:
    outputs: list[Output]
    shape: tuple[Any, ...] = ()  # its steps, without the places and numbers
    details: list[Any] = field(default_factory=list)  # and for each step, its place or number
    needs: set[Task] = field(default_factory=set)


def as_loops(
    rows: Sequence[Sequence[Output]], nodes: list[Node], places: dict[Node, Place], most_without_loops: int
) -> tuple[list[Loop], int]:
    """Loops that store every output, and how much scratch they need. The outputs of a row share their work.

    They must work out `nodes`, which are in order, and can read any other from its entry in `places`.
    """
    outputs = [output for row in rows for output in row]
    if not outputs:
        return [], 0
    makers: dict[Node, Task] = {}
    if sum(COSTS.get(node.operation, 1) for node in nodes) + len(outputs) <= most_without_loops:
        tasks = [Task(outputs)]
    else:
        tasks, makers = _cut_into_tasks(rows, nodes, places)
    for task in tasks:
        _write_steps(task, places, makers)
    scratch = [index for task in tasks for (storage, _, index), _ in task.outputs if storage == SCRATCH]
    return [_as_loop(alike) for alike in _schedule(tasks)], max(scratch, default=0) + 1


def _cut_into_tasks(
    rows: Sequence[Sequence[Output]], nodes: list[Node], places: dict[Node, Place]
) -> tuple[list[Task], dict[Node, Task]]:
    """The tasks, and the one that makes each node that others read. Adds those nodes to `places`."""
    tasks: list[Task] = []
    makers: dict[Node, Task] = {}
    users: dict[Term, set[Task]] = defaultdict(set)
    for row in filter(None, rows):
        tasks.append(task := Task(list(row)))
        place, term = row[0]
        if len(row) == 1 and isinstance(term, Node) and term not in places and term.operation != "pick":
            makers[term], places[term] = task, place
        else:
            for _, term in row:
                users[term].add(task)

    heavy, stored = _heavy(nodes), []
    for node in reversed(nodes):
        if node.operation == "pick":
            stored.append(node)
            continue
        if node not in makers and (len(users[node]) != 1 or node in heavy):
            tasks.append(task := Task([]))
            makers[node] = task
            if node.operation != "call":
                stored.append(node)
        owner = makers[node] if node in makers else next(iter(users[node]))
        for arg in node.args:
            users[arg].add(owner)

    for index, node in enumerate(reversed(stored), FIRST_FREE_SCRATCH):
        if isinstance(call := node.args[0], Node) and node.operation == "pick":
            makers[node] = makers[call]
        places[node] = (SCRATCH, "", index)
        makers[node].outputs.append((places[node], node))
    return tasks, makers


def _heavy(nodes: list[Node]) -> set[Node]:
    uses = Counter(arg for node in nodes for arg in node.args)
    weights: dict[Term, int] = {}
    heavy = set()
    for node in nodes:
        weight = COSTS.get(node.operation, 1) + sum(weights.get(arg, 0) for arg in node.args)
        if weight >= HEAVIEST_TASK:
            heavy.add(node)
        elif uses[node] == 1:
            weights[node] = weight
    return heavy


def _write_steps(task: Task, places: dict[Node, Place], makers: dict[Node, Task]) -> None:
    """Each use of a place has its own load, so that two that happen to be the same don't change the shape."""
    shape: list[tuple[Any, ...]] = []
    steps: dict[Term, int] = {}

    def is_own(term: Term) -> bool:
        return isinstance(term, Node) and (term not in places or makers.get(term) is task)

    def add(operation: str, operands: tuple[int, ...], fixed: Any, varying: Any = None) -> int:
        shape.append((operation, operands, fixed))
        task.details.append(varying)
        return len(shape) - 1

    def operand(term: Term) -> int:
        if term in steps:
            return steps[term]
        if not isinstance(term, Node):
            return add("number", (), None, term)
        if term in makers:
            task.needs.add(makers[term])
        return add("load", (), places[term][0], places[term])

    for place, output in task.outputs:
        pending: list[Any] = [output] if is_own(output) else []
        while pending:
            node = pending[-1]
            if waiting := [arg for arg in node.args if is_own(arg) and arg not in steps]:
                pending += reversed(waiting)
            elif pending.pop() not in steps:
                steps[node] = add(node.operation, tuple(map(operand, node.args)), node.detail)
        add("store", (operand(output),), place[0], place)
    task.shape = tuple(shape)


def _schedule(tasks: list[Task]) -> list[list[Task]]:
    """Groups of tasks of one shape, in an order that works. A shape waits until all its tasks are ready, if it can."""
    numbers: dict[tuple[Any, ...], int] = {}
    shape_of = {task: numbers.setdefault(task.shape, len(numbers)) for task in tasks}
    left = Counter(shape_of.values())
    unmet = {task: len(task.needs) for task in tasks}
    followers: dict[Task, list[Task]] = defaultdict(list)
    ready: dict[int, list[Task]] = {}
    for task in tasks:
        for needed in task.needs:
            followers[needed].append(task)
        if not task.needs:
            ready.setdefault(shape_of[task], []).append(task)

    groups = []
    while ready:
        shape = max(ready, key=lambda shape: len(ready[shape]) / left[shape])
        groups.append(alike := sorted(ready.pop(shape), key=lambda task: task.outputs[0][0]))
        left[shape] -= len(alike)
        for follower in (follower for task in alike for follower in followers[task]):
            unmet[follower] -= 1
            if not unmet[follower]:
                ready.setdefault(shape_of[follower], []).append(follower)
    return groups


def _as_loop(tasks: list[Task]) -> Loop:
    steps: list[Step] = []
    moved: list[int] = []  # where each step of the shape now is
    loads: dict[tuple[Place, ...], tuple[int, int]] = {}  # the step that loaded these places, and their last use
    columns = zip(*(task.details for task in tasks), strict=True)
    for (operation, operands, fixed), column in zip(tasks[0].shape, columns, strict=True):
        step = len(steps)
        if operation == "load":
            if column in loads and len(steps) - loads[column][1] <= LOAD_IS_KEPT_FOR:
                step = loads[column][0]
            loads[column] = step, len(steps)
        if step == len(steps):
            detail = column if operation in ("load", "store", "number") else fixed
            steps.append(Step(operation, tuple(moved[operand] for operand in operands), detail))
        moved.append(step)
    return Loop(len(tasks), tuple(steps))
