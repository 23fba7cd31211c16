"""A budget's results as sentences and tables of text, for the terminal and the page alike."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from hivcal.operations.caveats import Caveats
from hivcal.report import wording
from hivcal.report.tables.economics import Exhibit
from hivcal.report.wording import amount
from hivcal.store.layout import ALLOCATION
from hivcal.store.run import Allocation

OBJECTIVE = "objective"
SPLIT_NAMES = {
    "best": "The best split",
    "proportional": "A proportional split",
    "median_set": "The median set's own best",
    "today": "Today's spending",
}
MOST_TO_LEARN, YEARS_SHOWN = 3, 6


def objective_name(result: Allocation) -> str:
    return outcome_name(result.info["minimise"])


def outcome_name(name: str) -> str:
    return wording.people(name).replace("dalys", "DALYs")


def totals_of(result: Allocation) -> list[float]:
    return list(result.spending.total.unique())


def total_name(result: Allocation, total: float) -> str:
    today = result.spending[result.spending.total == total].today.sum()
    if math.isclose(total, today):
        return f"today's {amount(total)} a year"
    return f"{amount(total)} a year" + (f" ({total / today:.0%} of today's)" if today else "")


def preamble(result: Allocation) -> str:
    info = result.info
    discounted = f", discounted at {100 * info['discount']:.6g}% a year" if info["discount"] else ""
    others = f"the other {info['judged_on']:,}" if info["are_held_out"] else "the same"
    currency = f"{info['currency']} " if info["currency"] else ""
    return (
        f"From {info['from_year']:.10g} to {info['to_year']:.10g}{discounted}. Splits are chosen on "
        f"{wording.counted(info['chosen_on'], 'set')} and judged on {others}: each figure is a mean (95% interval). "
        f"Money is {currency}a year, for those who are eligible in {info['from_year']:.10g}. "
        f"Costs and effects are from {info['programmes']}."
    )


def headlines(caveats: Caveats) -> list[str]:
    """For the top of a report, if its run has a budget."""
    if ALLOCATION not in caveats.run.record.derived:
        return []
    result = caveats.run.allocation
    years = f"That is from {result.info['from_year']:.10g} to {result.info['to_year']:.10g}"
    years += ": read the warnings that come with it." if result.warnings else "."
    return [f"{headline(result, total, caveats.about(ALLOCATION))} {years}" for total in totals_of(result)]


def headline(result: Allocation, total: float, caveats: Caveats) -> str:
    """The answer, with any caveat inside the sentence."""
    if result.has("goals"):
        how = "on average" if result.info["chance"] is None else f"with a chance of {result.info['chance']:.0%}"
        return caveats.qualify(
            f"The least money for {wording.joined(result.info['goals'])}, {how}, is {total_name(result, total)}."
        )
    summary = result.summary.query("total == @total and outcome == 'objective' and split == 'best'")
    rows, name = {row.against: row for row in summary.itertuples()}, objective_name(result)
    today = result.spending[result.spending.total == total].today.sum()
    against_today = f"{_fewer_or_more(rows['today'], name)} than today's spending"
    if today and rows["today"].otherwise != rows["proportional"].otherwise:
        kind = "cut" if total < today else "rise" if total > today else "split"
        against_today += f", and {_fewer_or_more(rows['proportional'], '')} than a proportional {kind}"
    mark = mark_of(result, total, caveats)
    return caveats.qualify(f"With {total_name(result, total)}, the best split gives {against_today}{mark}.")


def _fewer_or_more(row: Any, name: str) -> str:
    if row.lower == row.upper == 0:
        return f"no fewer {name}".strip()
    sign, word = (1, "fewer") if row.mean >= 0 else (-1, "more")
    low, high = sorted((sign * row.lower, sign * row.upper))
    return " ".join(filter(None, [f"{amount(sign * row.mean)} ({amount(low)} to {amount(high)})", word, name]))


def marks_of(result: Allocation, total: float, caveats: Caveats) -> dict[str, str]:
    """By programme: whether what it moves, or the risk of those it serves, rests on priors alone."""
    marks: dict[str, str] = {}
    for row in result.levers[result.levers.total == total].itertuples():
        of_people = caveats.mark("incidence", row.population) if row.population != "all" else ""
        marks[row.programme] = marks.get(row.programme) or caveats.mark(row.lever, row.population) or of_people
    return marks


def mark_of(result: Allocation, total: float, caveats: Caveats) -> str:
    moved = result.spending.query("total == @total and spending != today").programme
    return max((marks_of(result, total, caveats).get(name, "") for name in moved), default="")


def exhibits(result: Allocation, total: float, caveats: Caveats) -> Iterator[Exhibit]:
    def of(name: str) -> pd.DataFrame:
        return result.table(name).query("total == @total", local_dict={"total": total})

    yield Exhibit(caveats.titled("Spending"), _spending(result, of("spending"), marks_of(result, total, caveats)))
    if result.has("goals"):
        yield Exhibit("Goals", _goals(result.goals))
    yield Exhibit("What is averted. A negative number is a harm", _gains(result, of("summary")))
    if result.has("regret"):
        title = f"Regret: {objective_name(result)} beyond those of each set's own best split, at least"
        yield Exhibit(title, _regret(of("regret")))
        worth = of("information").query("value > 2 * standard_error").head(MOST_TO_LEARN)
        if len(worth):
            yield Exhibit("Worth learning before choosing", _information(result, worth))
    yield Exhibit("Levers in the first year. No fit informs the level without a programme", _levers(of("levers")))
    yield Exhibit("Spending in each year, as it follows the number eligible", _yearly(of("yearly")))


def _spending(result: Allocation, table: pd.DataFrame, marks: dict[str, str]) -> pd.DataFrame:
    other = None
    if result.has("horizon"):
        other = result.horizon[result.horizon.total == table.total.iloc[0]].set_index("programme")
    rows = []
    for row in table.itertuples():
        cells = {"Programme": row.programme + marks.get(row.programme, ""), "Today": amount(row.today)}
        cells["Best"] = amount(row.spending) + _at_a_limit(row)
        if other is not None:
            is_a_point = amount(row.range_low) == amount(row.range_high)
            cells["Keeps 99% of the gain"] = (
                "" if is_a_point else f"{amount(row.range_low)} to {amount(row.range_high)}"
            )
            cells[f"If to {other.to_year.iloc[0]:.10g}"] = amount(other.spending[row.programme])
        cells["Coverage"] = "" if math.isnan(row.coverage) else f"{row.coverage_today:.0%} to {row.coverage:.0%}"
        cells["Cost to avert one more"] = "no gain" if row.marginal_cost == math.inf else amount(row.marginal_cost)
        rows.append(cells)
    return pd.DataFrame(rows)


def _at_a_limit(row: Any) -> str:
    if row.minimum == row.maximum:
        return " (fixed)"
    return " (floor)" if 0 < row.minimum == row.spending else " (ceiling)" if row.maximum == row.spending else ""


def _with_interval(row: Any) -> str:
    return amount(row.mean) + ("" if row.lower == row.upper else f" ({amount(row.lower)} to {amount(row.upper)})")


def _gains(result: Allocation, summary: pd.DataFrame) -> pd.DataFrame:
    """Where the proportional split is today's, there is only one comparison."""
    is_today = not summary.query("split == 'proportional'")[["lower", "upper"]].to_numpy().any()
    is_plain = result.info["minimise"] in set(summary.outcome)
    rows = []
    for (split, against), table in summary.groupby(["split", "against"], sort=False):
        if is_today and "proportional" in (split, against):
            continue
        cells = {"By": split, "Against": against}
        for row in table[~table.outcome.str.endswith("_undiscounted")].itertuples():
            if row.outcome != OBJECTIVE or not is_plain:
                name = objective_name(result) if row.outcome == OBJECTIVE else outcome_name(row.outcome)
                cells[wording.capitalised(name)] = _with_interval(row)
        cells["Chance of a gain"] = _chance(table[table.outcome == OBJECTIVE].chance_positive.iloc[0])
        rows.append(cells)
    return pd.DataFrame(rows)


def _chance(share: float) -> str:
    return "over 99%" if 0.995 <= share < 1 else "under 1%" if 0 < share < 0.005 else f"{share:.0%}"


def _goals(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Goal": row.goal,
            "With today's spending": wording.number(row.today, row.is_percent),
            "With this": wording.interval(row._replace(median=row.mean), row.is_percent),
            "Chance that it is met": _chance(row.chance_met),
        }
        for row in table.itertuples()
    )


def _regret(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {"Of": SPLIT_NAMES[str(split)], "Mean": amount(regret.mean()), "95th percentile": amount(regret.quantile(0.95))}
        for split, regret in table.groupby("split", sort=False).regret
    )


def _information(result: Allocation, table: pd.DataFrame) -> pd.DataFrame:
    averted = f"Further {objective_name(result)} averted, with the standard error"
    return pd.DataFrame(
        {"Input": row.about, averted: f"{amount(row.value)} ± {amount(float(f'{row.standard_error:.2g}'))}"}
        for row in table.itertuples()
    )


def _levers(table: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for row in table.itertuples():
        is_share = wording.is_percent(row.lever)
        levels = {"Today": row.today, "Without it": row.without, "Best split": row.best}
        whom = wording.people(row.population) + (f" ({row.partnership})" if row.partnership else "")
        cells = {name: wording.number(level, True) if is_share else amount(level) for name, level in levels.items()}
        rows.append({"Programme": row.programme, "Lever": f"{row.lever}, {whom}"} | cells)
    return pd.DataFrame(rows)


def _yearly(table: pd.DataFrame) -> pd.DataFrame:
    by_year = table.groupby("from_year")[["today", "budgeted", "spent"]].sum()
    shown = by_year.iloc[:: math.ceil(len(by_year) / YEARS_SHOWN)]
    rows = {"Today's programmes": "today", "This split": "budgeted", "Of which is spent": "spent"}
    if (by_year.spent >= 0.995 * by_year.budgeted).all():
        del rows["Of which is spent"]
    return pd.DataFrame(
        {"Year": label}
        | {f"{year:.10g}": amount(money) for year, money in shown[column].items()}
        | {"All years": amount(by_year[column].sum())}
        for label, column in rows.items()
    )


def as_understood(result: Allocation) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Programme": row.programme,
            "Moves": f"{row.levers}, for {wording.people(row.population)}" if row.levers else "nothing: an overhead",
            "Eligible": amount(row.eligible),
            "Unit cost": amount(row.unit_cost),
            "Saturation": wording.number(row.saturation, is_percent=True),
            "Source": row.source or "not given",
        }
        for row in result.programmes.itertuples()
    )
