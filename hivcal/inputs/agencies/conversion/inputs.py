"""The rows of a national study's own tables, which its model follows."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from hivcal.inputs.agencies.conversion.rows import one_line, tidy
from hivcal.inputs.agencies.observations import Kind, ModelInput, Observation
from hivcal.inputs.agencies.vocabulary.people import ADULTS, ALL_AGES, CHILDREN, Subpopulation

SERVED = {  # whom a programme counts, and the parts that each is made of
    Subpopulation("women", ages=ADULTS): {"women"},
    Subpopulation("men", ages=ADULTS): {"men"},
    Subpopulation(ages=CHILDREN): {"children"},
    Subpopulation(ages=ADULTS): {"women", "men"},
    Subpopulation(ages=ALL_AGES): {"women", "men", "children"},
}


def as_input(each: Observation) -> ModelInput | None:
    """A programme's number on ART, or an agency's estimate of its coverage, which is of the same day: 31 December."""
    value = each.amount.estimate
    if value is None or each.site or each.not_fitted_because or each.people not in SERVED:
        return None
    if each.indicator == "number_on_art" and each.kind == Kind.PROGRAMME:
        return ModelInput("art", "number", each.people, each.year, value, each.source)
    if each.indicator == "on_art" and each.kind == Kind.MODEL:
        return ModelInput("art", "coverage", each.people, math.ceil(each.year), value, each.source)
    return None


def parts_of(*art: ModelInput) -> set[str]:
    return {part for each in art if each.people in SERVED for part in SERVED[each.people]}


def surplus(art: Iterable[ModelInput]) -> set[ModelInput]:
    """A total says nothing beside all its parts. Beside some of them it gives the rest, but only if all are numbers."""
    by_year: dict[float, list[ModelInput]] = defaultdict(list)
    for each in art:
        by_year[each.year].append(each)
    found = set()
    for rows in by_year.values():
        for total in rows:
            parts = [each for each in rows if parts_of(each) < parts_of(total)]
            if parts_of(*parts) == parts_of(total):
                found.add(total)
            elif any(each.name != "number" for each in (total, *parts)):
                found.update(parts)
    return found


def as_cells(each: ModelInput) -> dict[str, Any]:
    people, value = each.people or Subpopulation(), tidy(each.value, 7)
    cells: dict[str, dict[str, Any]] = {
        "population": {"sex": people.sex, "age": str(people.ages), "value": value},
        "fertility": {"age": str(people.ages), "value": value},
        "art": {"population": "all" if people.ages == ALL_AGES else str(people), each.name: value},
        "services": {"service": each.name, "value": value},
    }
    return {"year": tidy(each.year, 8), **cells[each.table], "source": one_line(each.source)}
