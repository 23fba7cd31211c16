"""The finest groups of people that a model reports on, and the populations that are made of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from hivcal.errors import HivcalError
from hivcal.flows.language.values import LABEL, Axis, Labels, choose, combinations, in_order, is_chosen


@dataclass(eq=False)
class Division:
    """Some people, and the axes that divide them into cells. Most are in the model's main one, which has no name."""

    name: str
    axes: tuple[Axis, ...]
    numbers: dict[tuple[str, ...], int] = field(default_factory=dict)  # of its cells, by their labels

    def number(self, labels: Labels) -> int | None:
        """That of the cell with these labels, if there is one."""
        return self.numbers.get(tuple(labels[axis] for axis in self.axes))


class Cells:
    """A cell has one label of each axis. The first axis holds the groups, between which partnerships form.

    People who lack some of those axes, such as children, have cells of their own, which come after these.
    """

    def __init__(self, axes: Sequence[Axis], nobody: Sequence[str], populations: Mapping[str, Sequence[str]]) -> None:
        self.axes = tuple(axes)
        names = _names_in(axes)
        for name in names:
            if names.count(name) > 1:
                raise HivcalError(f"two axes have the label {name!r}", fix="Rename one of them.")
        for axis in axes:
            axis.divides_cells = True
        self._absent = [choose(axes, text) for text in _as_list(nobody)]
        self._own_populations = {name: _as_list(texts) for name, texts in populations.items()}
        for text in (text for texts in self._own_populations.values() for text in texts):
            choose(axes, text)  # raises for an unknown label

        self.labels: list[Labels] = []
        self.names: list[str] = []
        self.populations: dict[str, list[str]] = {}
        self.divisions: dict[str, Division] = {}
        self._words: list[set[str]] = []  # for each cell, the labels and sets that it is in
        self.main = self._add(Division("", self.axes))

    def division(self, name: str, axes: Sequence[Axis]) -> Division:
        """The population of this name, whose cells are by these axes and not by the model's."""
        if name in self.divisions:
            if set(axes) != set(self.divisions[name].axes):
                theirs = ", ".join(axis.name for axis in self.divisions[name].axes)
                raise HivcalError(f"{name} is already divided in another way", fix=f"Give each state by=[{theirs}].")
            return self.divisions[name]
        if not self.axes:
            raise HivcalError("the model has no axes for a state to lack", fix="Give Flows an axis, as by=[group].")
        if not LABEL.fullmatch(name) or name in ("all", *self.populations, *self.names):
            raise HivcalError(f"the name {name!r} is taken, or isn't allowed", fix="Give these people a new one.")
        for label in _names_in([axis for axis in axes if axis not in self.axes]):
            if any(label in axis.labels for axis in self.axes):
                raise HivcalError(f"two axes have the label {label!r}", fix="Rename one of them.")
        if set(axes) >= set(self.axes):
            raise HivcalError("this state has all of the model's axes", fix="Leave out by and population.")
        return self._add(Division(name, in_order(axes)))

    def _add(self, division: Division) -> Division:
        self.divisions[division.name] = division
        for cell in combinations(division.axes):
            if not any(chosen.keys() <= cell.keys() and is_chosen(cell, chosen) for chosen in self._absent):
                division.numbers[tuple(cell.values())] = len(self.names)
                self.labels.append(cell)
                self.names.append("_".join(filter(None, [division.name, *cell.values()])) or "all")
                sets = (name for axis, label in cell.items() for name in axis.sets if label in axis.sets[name])
                self._words.append({"all", division.name, *cell.values(), *sets})
        names = [name for one in self.divisions.values() for name in (one.name, *_names_in(one.axes))]
        texts = {name: [name] for name in names if name and name not in self.names} | self._own_populations
        self.populations = {name: cells for name in texts if (cells := self._named(texts[name]))}
        return division

    def _named(self, texts: Sequence[str]) -> list[str]:
        cells = zip(self.names, self._words, strict=True)
        return [name for name, words in cells if any(words.issuperset(text.split()) for text in texts)]

    def has_anyone(self, labels: Sequence[str]) -> bool:
        """Whether a cell is in all these populations. Other labels, such as those of HIV status, don't count."""
        cells = set(self.names)
        for label in labels:
            if label in self.names or any(label in axis for axis in self.axes) or label in self.populations:
                cells &= {label} if label in self.names else set(self.populations.get(label, ()))
        return bool(cells)

    def axes_of(self, populations: Sequence[str]) -> list[Axis]:
        """The axes that tell who is in them."""
        for division in (self.divisions[name] for name in populations if name in self.divisions):
            return [axis for axis in division.axes if any(name in axis for name in populations)]
        named = [axis for axis in self.axes if any(name in axis for name in populations)]
        others = [name for name in populations if not any(name in axis for axis in named)]
        return list(self.axes) if any(name in self.populations or name in self.names for name in others) else named

    def groups_in(self, names: str | Sequence[str]) -> tuple[str, ...]:
        if self.axes:
            return self.axes[0].members(names)
        if names != "all":
            raise HivcalError(f"the model has no groups, such as {names!r}", fix="Give Flows an axis, as by=[group].")
        return ("all",)


def _names_in(axes: Sequence[Axis]) -> list[str]:
    return [name for axis in axes for name in (*axis.labels, *axis.sets)]


def _as_list(texts: str | Sequence[str]) -> Sequence[str]:
    return [texts] if isinstance(texts, str) else texts
