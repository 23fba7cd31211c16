"""The equations of docs/models/general.md in plain Python, cell by cell. It shares no code with the model."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import product
from math import exp, inf, log, sqrt

STATES = ["S", "A", "U1", "U2", "U3", "D1", "D2", "D3", "T1", "T2", "T3"]


@dataclass
class Plain:
    """`groups` maps a name to its sex, first age, age of leaving, size, turnover, care and whether it is key.

    `partnerships` lists each row's two sides, act, partners, trend, acts, condom use and age gap. An amount is a
    number or a parameter's name. `p` gives every parameter's present value, and `x` the people in each (group, band,
    state), where a band is its first age and the age of leaving it.
    """

    bands: list
    groups: dict
    partnerships: list

    def __post_init__(self):
        self.cells = [(g, a) for g, a in product(self.groups, self.bands) if self.has(g, a)]

    def has(self, g, a):
        return self.groups[g][1] <= a[0] and a[1] <= self.groups[g][2]

    def sex(self, g):
        return self.groups[g][0]

    def rest(self, g):
        return next(other for other, row in self.groups.items() if row[0] == self.sex(g) and row[3] == "rest")

    def share(self, p, g, a):
        if g != self.rest(g):
            return value(p, self.groups[g][3]) if self.has(g, a) else 0
        return 1 - sum(self.share(p, other, a) for other in self.groups if other != g and self.rest(other) == g)

    def start(self, p):
        sizes = [1]
        for younger, a in zip(self.bands, self.bands[1:], strict=False):
            sizes.append(sizes[-1] * ageing(younger) / renewal(p, a))
        x = dict.fromkeys(((g, a, state) for g, a in self.cells for state in STATES), 0.0)
        for g, a in self.cells:
            people = p["population"] / 2 * sizes[self.bands.index(a)] / sum(sizes) * self.share(p, g, a)
            x[g, a, "U1"] = 0 if g == self.rest(g) else p["seed_prevalence"] * people
            x[g, a, "S"] = people - x[g, a, "U1"]
        return x | {"z": 0.0}

    def derivative(self, x, p):
        """Returns it, and the yearly counts by (name, group, band)."""
        dx, counts = dict.fromkeys(x, 0.0), defaultdict(float)
        size = {(g, a): sum(x[g, a, state] for state in STATES) for g, a in self.cells}

        def move(origin, destination, rate, count=None):
            dx[origin] -= rate * x[origin]
            if destination:
                dx[destination] += rate * x[origin]
            if count:
                counts[count, *origin[:2]] += rate * x[origin]

        for (g, a), state in product(self.cells, STATES):
            move((g, a, state), None, mortality(p, a))
            older = next((b for b in self.bands if b[0] == a[1]), None)
            move((g, a, state), older and (g if self.has(g, older) else self.rest(g), older, state), ageing(a))
            if g != self.rest(g):
                turnover = value(p, self.groups[g][4])
                vacancies = turnover + (renewal(p, a) if a[0] == self.groups[g][1] > 15 else 0)
                move((g, a, state), (self.rest(g), a, state), turnover)
                joining = vacancies * self.share(p, g, a) / self.share(p, self.rest(g), a)
                move((self.rest(g), a, state), (g, a, state), joining)

        mothers = [(g, a) for g, a in self.cells if self.sex(g) == "women" and a[0] < 50]
        infected = p["infected_entrants"] * (1 - sum(x[*c, "S"] for c in mothers) / sum(size[c] for c in mothers))
        beyond = (1 - p["traditional_circumcision"]) * p["medical_circumcision"]
        dx["z"] = 2 * (beyond - x["z"])
        for g, a in self.cells:
            entrants = 0
            if a == self.bands[0]:
                peers = sum(size[other, b] for other, b in self.cells if b == a and self.sex(other) == self.sex(g))
                entrants = renewal(p, a) * self.share(p, g, a) * peers
                dx[g, a, "S"] += (1 - infected) * entrants
                dx[g, a, "D2"] += infected * entrants
            if self.sex(g) == "men":
                counts["circumcisions", g, a] = dx["z"] * size[g, a] + x["z"] * entrants

        hazard, v = self.hazards(x, p, size), p["suppressed_share"]
        for g, a in self.cells:
            care = value(p, self.groups[g][5])
            move((g, a, "S"), (g, a, "A"), hazard[g, a], "infections")
            move((g, a, "A"), (g, a, "U1"), 1 / p["duration_acute"])
            counts["tests", g, a] += p["testing_rate"] * care * p["testing_ratio_negative"] * x[g, a, "S"]
            for h, duration in enumerate(durations(p), 1):
                u, d, t = ((g, a, f"{letter}{h}") for letter in "UDT")
                for origin, letter, rate in (
                    (u, "U", 1 / duration),
                    (d, "D", 1 / duration),
                    (t, "T", (1 - v) / duration),
                ):
                    move(origin, (g, a, f"{letter}{h + 1}") if h < 3 else None, rate, None if h < 3 else "deaths")
                move(u, d, p["testing_rate"] * care * (p["testing_ratio_cd4_below_200"] if h == 3 else 1), "tests")
                eligible = [p["eligible_cd4_over_350"], p["eligible_cd4_200_350"], 1][h - 1]
                move(d, t, p["art_start_rate"] * care * eligible, "art_starts")
                move(t, d, p["art_dropout_rate"])
                move(t, None, v * p["art_mortality_cd4_below_200" if h == 3 else "art_mortality"], "deaths")
                if h > 1:
                    move(t, (g, a, f"T{h - 1}"), v * p["art_recovery"])
        return dx, counts

    def infectiousness(self, x, p, size):
        """Each cell's, and the mean over an untreated life."""
        acute = 1 + p["acute_excess_months"] / (12 * p["duration_acute"])
        later = [1, p["infectiousness_cd4_200_350"], p["infectiousness_cd4_below_200"]]
        lifetime = acute * p["duration_acute"] + sum(r * d for r, d in zip(later, durations(p), strict=True))
        mean = lifetime / (p["duration_acute"] + sum(durations(p)))
        treated = 1 - p["suppression_efficacy"] * p["suppressed_share"]
        infectious = {}
        for c in self.cells:
            chronic = sum(
                r * (x[*c, f"U{h}"] + x[*c, f"D{h}"] + treated * x[*c, f"T{h}"]) for h, r in enumerate(later, 1)
            )
            infectious[c] = (acute * x[*c, "A"] + chronic) / mean / size[c]
        return infectious, mean

    def hazards(self, x, p, size):
        """From the number of partnerships formed between each two cells, which infect both ways."""
        infectious, mean = self.infectiousness(x, p, size)
        hazard = defaultdict(float)
        for population, partner, act, partners, trend, acts, condoms, gap in self.partnerships:
            exposures = value(p, acts) * mean * (1 - p["condom_efficacy"] * value(p, condoms))
            for one in (c for c in self.cells if c[0] in population):
                formed = value(p, partners) * value(p, trend) * self.activity(p, *one) * size[one]
                if set(population) == set(partner):
                    formed /= 2
                offers = {
                    c: preference(p, one[1], c[1], gap) * self.activity(p, *c) * size[c]
                    for c in self.cells
                    if c[0] in partner
                }
                for other, offer in offers.items():
                    for to, source in (one, other), (other, one):
                        risk = 1 - exp(-exposures * risk_per_act(p, act, self.sex(to[0]), self.sex(source[0])))
                        hazard[to] += formed * offer / sum(offers.values()) / size[to] * risk * infectious[source]
        return hazard

    def activity(self, p, g, a):
        if self.groups[g][6]:
            return 1
        peak, spread = p[f"{self.sex(g)}_peak_age"], p[f"{self.sex(g)}_age_spread"]
        return exp(-(log((middle(a) - 12) / (peak - 12)) ** 2) / (2 * spread**2))


def value(p, amount):
    return p[amount] if isinstance(amount, str) else amount


def width(a):
    return 20 if a[1] == inf else a[1] - a[0]


def middle(a):
    return a[0] + width(a) / 2


def ageing(a):
    return 0 if a[1] == inf else 0.035 / (exp(0.035 * width(a)) - 1)


def mortality(p, a):
    return p["mortality_at_30"] * 2 ** ((middle(a) - 30) / p["mortality_doubling"])


def renewal(p, a):
    return p["growth_rate"] + mortality(p, a) + ageing(a)


def durations(p):
    return [p["duration_cd4_over_350"], p["duration_cd4_200_350"], p["duration_cd4_below_200"]]


def preference(p, a, b, gap):
    if gap is None:
        return 1
    variance = p["age_gap_sd"] ** 2 + (width(a) ** 2 + width(b) ** 2) / 12
    return exp(-((middle(b) - middle(a) - value(p, gap)) ** 2) / (2 * variance)) / sqrt(variance)


def risk_per_act(p, act, acquirer, source):
    circumcised = p["traditional_circumcision"] + (1 - p["traditional_circumcision"]) * p["medical_circumcision"]
    protection = 1 - p["circumcision_efficacy"] * circumcised
    if act == "injection":
        return p["risk_injection"]
    if act == "vaginal":
        return p["risk_insertive_vaginal"] * (p["receptive_vaginal_ratio"] if acquirer == "women" else protection)
    if acquirer == source:
        return (p["risk_receptive_anal"] + protection * p["risk_insertive_anal"]) / 2
    return p["risk_receptive_anal"] if acquirer == "women" else protection * p["risk_insertive_anal"]
