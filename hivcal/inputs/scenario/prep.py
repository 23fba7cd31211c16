"""What a change of PrEP has beyond other changes: a product, and its efficacy."""

from __future__ import annotations

from dataclasses import dataclass

from hivcal.engine import Model
from hivcal.engine.populations import NEGATIVE
from hivcal.engine.prep import cells_at_risk, has_baseline_prep, inseparable_cells
from hivcal.errors import HivcalError
from hivcal.inputs.distributions import Distribution
from hivcal.inputs.readers.tables import as_name
from hivcal.inputs.readers.toml import Section
from hivcal.inputs.scenario.amounts import read_amount
from hivcal.inputs.scenario.slots import Limits, refuse_subgroups

PREP_KEYS = ("efficacy", "product")


@dataclass(frozen=True)
class Prep:
    """A change that only scales or stops PrEP has no efficacy. The baseline's own PrEP is the product with no name."""

    product: str
    efficacy: float | Distribution | None
    is_of_every_product: bool = False
    baseline_has_some: bool = False

    def is_of(self, product: str) -> bool:
        return product == self.product or self.is_of_every_product

    @property
    def efficacy_name(self) -> str:
        return f"{self.product or 'prep'}_efficacy"


def read_prep(section: Section, action: str, model: Model) -> Prep:
    product, baseline_has_some = as_name(section.text("product", "")), has_baseline_prep(model)
    is_the_baselines = baseline_has_some and not product
    is_a_number, gives_some = "indicator" in section, action == "set" and section.entries["set"] != 0
    if action == "same_as" and is_the_baselines:
        raise section.error("PrEP can't have same_as", "Use set or multiply.")
    if not is_the_baselines and (action in ("freeze", "same_as") or (is_a_number and action == "multiply")):
        what = f"no PrEP named {product}" if baseline_has_some else "no PrEP"
        how = "to multiply" if action == "multiply" else f"for {action} to copy"
        raise section.error(f"the baseline has {what} {how}", "Use set, with an efficacy.")
    if action != "set" and "efficacy" in section:
        raise section.error(f"has both {action} and efficacy", "Give the efficacy where the share is set.")
    if gives_some and "efficacy" not in section and not is_the_baselines:
        fix = "Add the share of infections that it prevents in its users, as in efficacy = 0.9."
        raise section.error("PrEP has no efficacy", fix)
    efficacy = read_amount(section, "efficacy", 1) if "efficacy" in section else None
    is_only_the_baselines = is_the_baselines and (gives_some or action == "freeze" or (is_a_number and action != "set"))
    return Prep(product, efficacy, efficacy is None and not product and not is_only_the_baselines, baseline_has_some)


def prep_cells(model: Model, limits: Limits) -> list[int]:
    if limits.partner or limits.partnership:
        raise HivcalError("PrEP protects in every partnership", fix="Remove partner and partnership.")
    refuse_subgroups(model, limits.population)
    cells: set[int] = set()
    for population in limits.population:
        if not model.people[population].statuses >= NEGATIVE:
            raise HivcalError(f"prep applies to nobody among {population!r}", fix="It is for the HIV-negative.")
        if not (at_risk := model.people[population].cells & cells_at_risk(model)):
            raise HivcalError(f"prep applies to nobody among {population!r}", fix="They have no partnerships.")
        cells |= at_risk
    for together in inseparable_cells(model):
        if not together.isdisjoint(cells) and not together <= cells:
            names = ", ".join(model.cells[cell] for cell in sorted(together))
            raise HivcalError(f"the model can't give PrEP to only some of {names}", fix="Take in all, or none.")
    return sorted(cells)
