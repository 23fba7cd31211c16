"""Runs scenarios on a whole posterior, and gathers each one's tables and warnings."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

import pandas as pd

from hivcal.analysis.scenarios import additional, attribution
from hivcal.analysis.scenarios.cautions import Cautions, of_variants
from hivcal.analysis.scenarios.comparisons import Comparisons
from hivcal.analysis.scenarios.counterfactuals import answers
from hivcal.analysis.scenarios.pairing import Pairing
from hivcal.analysis.scenarios.past import Past
from hivcal.engine.sets import ParameterSets
from hivcal.inputs.scenario.scenarios import Scenario

Tables = dict[str, pd.DataFrame]


def evaluate(
    past: Past,
    posterior: pd.DataFrame,
    sets: ParameterSets,
    scenarios: Sequence[Scenario],
    after_variant: Callable[[Scenario], object],
) -> Iterator[tuple[Tables, list[str]]]:
    """For each scenario in turn. The workers run ahead on the next variants while these are summarised."""
    model, draws = past.study.model, posterior.draw.to_numpy()
    pairings = [Pairing(past, variant) for scenario in scenarios for variant in scenario.variants]
    past.read({one for pairing in pairings for one in pairing.readings}, {pairing.branch_year for pairing in pairings})
    answered = zip(pairings, answers(past, [pairing.question for pairing in pairings]), strict=True)
    comparisons, cautions = Comparisons(model, posterior, sets), Cautions(past, draws)

    for scenario in scenarios:
        parts, warnings = [], {}
        for variant, (pairing, answer) in zip(scenario.variants, answered, strict=False):
            parts.append(comparisons.tables(variant, pairing.paired(answer), scenario.result))
            if not scenario.attributes_the_baseline:
                warnings[variant.label] = cautions.of(pairing.question, answer)
                if scenario.periods:
                    parts.append(additional.tables_of(past, scenario, variant, answer.multipliers, draws))
            after_variant(scenario)
        if scenario.attributes_the_baseline and model.routes:
            parts += attribution.who_infected_whom(past, scenario.periods, scenario.variants[0].years, draws)
        yield _merged(parts), of_variants(warnings)


def _merged(parts: Iterable[Tables]) -> Tables:
    by_name = defaultdict(list)
    for part in parts:
        for name, table in part.items():
            by_name[name].append(table)
    return {name: pd.concat(tables, ignore_index=True) for name, tables in by_name.items()}
