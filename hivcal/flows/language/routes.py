"""Routes of infection: who acquires HIV, from whom, in which kind of partnership."""

from __future__ import annotations

from collections.abc import Sequence

from hivcal.engine.levers import EITHER_PARTNER, Slot, Unit
from hivcal.errors import HivcalError
from hivcal.flows.language.functions import partner, total
from hivcal.flows.language.levers import Levers
from hivcal.flows.language.source import Edits, declaring_line
from hivcal.flows.language.values import Axis, Operand, Value, as_value

USUAL_LEVERS = ("partners", "susceptibility", "transmission")  # which every route has


class Route:
    """One direction of the partnerships of one `kind` between the two groups of `pair`."""

    def __init__(
        self, levers: Levers, edits: Edits, kind: str, pair: tuple[str, str], acquirer: str, source: str
    ) -> None:
        self.kind, self.pair, self.acquirer, self.source = kind, pair, acquirer, source
        self.line, self.order = declaring_line(), as_value(0).order  # later values may be about this route
        self.hazard: Value | None = None  # by the axes of the cells other than the group
        self._levers, self._edits, self._cell_axes = levers, edits, levers.cells.axes
        self._asked_for: set[str] = set()

    def __repr__(self) -> str:
        return f"{self.acquirer} from {self.source} ({self.kind})"

    def lever(
        self,
        name: str,
        usual: Operand = 1.0,
        population: str = "all",
        *,
        by: Sequence[Axis] = (),
        each_way: bool = False,
        unit: Unit | None = None,
    ) -> Value:
        """The level of a lever on this route, which the caller must use in the hazard.

        Both directions share one slot of `condom_use` and of `partners`, unless `each_way`. `population` and `by` are
        about the source for `transmission`, and otherwise about the acquirer.
        """
        if self.hazard is not None and name in USUAL_LEVERS and name not in self._asked_for:
            raise HivcalError(f"infects() has already applied {name}", fix="Ask for the lever before that.")
        self._asked_for.add(name)
        self._levers.declare(name, declaring_line(), unit).must_act = True
        return self._levels(name, self._for_these_groups(as_value(usual)), population, by, each_way)

    def infects(self, contact: Operand, infectious: Operand = 1.0) -> None:
        """Each susceptible acquirer is infected at the rate `contact` × the source's `infectious`, a year.

        That is summed over any axis that isn't the acquirer's, such as `age.partner`. The levers `partners`,
        `susceptibility` and `transmission` multiply it, unless they have been asked for.
        """
        self._edits.note()
        line, scaled = declaring_line(), self._for_these_groups(as_value(contact))
        for name in USUAL_LEVERS:
            if name not in self._asked_for:
                self._levers.declare(name, line)
                scaled = scaled * self._levels(name, as_value(1))
        if isinstance(infectious, Value) or infectious != 1:
            scaled = scaled * self._for_these_groups(partner(infectious))
        hazard = total(scaled, by=self._cell_axes)
        hazard.is_count = False
        self.hazard = hazard if self.hazard is None else self.hazard + hazard

    def _levels(
        self, name: str, usual: Value, population: str = "all", by: Sequence[Axis] = (), each_way: bool = False
    ) -> Value:
        one, other = self.acquirer, self.source
        if name == "transmission":
            one, other = other, one
        elif name in EITHER_PARTNER and not each_way:
            one, other = self.pair
        return self._levers.levels(self._levers[name], usual, Slot(f"{one} {population}", other, self.kind), by)

    def _for_these_groups(self, value: Value) -> Value:
        if not self._cell_axes:
            return value
        group = self._cell_axes[0]
        return value.select({group: self.acquirer, group.partner: self.source})
