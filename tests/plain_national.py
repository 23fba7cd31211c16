"""The equations of docs/models/national.md in plain Python, cell by cell. It shares no code with the model."""

from collections import defaultdict
from dataclasses import dataclass
from math import exp, inf, sqrt

import plain_general
from plain_general import value

BANDS = [*((age, age + 5) for age in range(0, 65, 5)), (65, inf)]
STAGES = range(4)
ADULT_STATES = ["S", "A", *(f"{letter}{h}" for letter in "UDT" for h in STAGES)]
CHILD_OF = {"women": "girls", "men": "boys"}
SERVED = ("women", "men", "children")
# By age: the shares starting in each stage, d, m and b.
RATES = {
    15: ([.813, .144, .037, .006], [.113, .231, .294, 0], [0, .004, .048, .427], [.0082, .0115, .0152, .026]),
    25: ([.792, .159, .042, .007], [.134, .263, .335, 0], [0, .005, .064, .548], [.0044, .0069, .0098, .018]),
    35: ([.768, .176, .048, .008], [.163, .307, .390, 0], [0, .006, .080, .673], [.0018, .0038, .0064, .014]),
    45: ([.741, .195, .055, .009], [.206, .373, .471, 0], [0, .007, .097, .810], [.0016, .0034, .0065, .015]),
}  # fmt: skip
UNTREATED = [(0.15, 0.0051), (0.27, 0.0081), (0.37, 0.0089), (0.37, 0.0089)]
REGIMENS = [(0.075, 0.0065), (0.031, 0.0019), (0.019, 0.0013)]


@dataclass
class Data:
    """What the study's tables say at one time."""

    population: dict  # by (sex, band), each with its slope
    fertility: dict  # by band
    art: dict  # by whom it serves, each with its slope; or None after the last count
    threshold: float
    pmtct: float
    regimens: list
    months: float
    prep: dict  # by group


class Plain(plain_general.Plain):
    """`groups` are as for the general model, and then whom each is recruited from, and how likely with HIV."""

    def __init__(self, groups, partnerships):
        super().__init__(BANDS, groups, partnerships)
        self.children = [(g, a) for g in CHILD_OF.values() for a in BANDS[:3]]

    def has(self, g, a):
        return self.groups[g][1] < a[1] <= self.groups[g][2]

    def sex(self, g):
        return {"girls": "women", "boys": "men"}.get(g) or self.groups[g][0]

    def share(self, p, g, a):
        if g not in self.groups:
            return 1
        years = 1 if g == self.rest(g) or a[1] == inf else min(a[1] - self.groups[g][1], 5) / 5
        return super().share(p, g, a) * years if self.has(g, a) else 0

    def entering(self, p, g):
        if g == self.rest(g):
            return 1 - sum(self.entering(p, other) for other in self.groups if other != g and self.rest(other) == g)
        return value(p, self.groups[g][3]) if self.groups[g][1] == 15 else 0

    def states(self, a):
        return ADULT_STATES if a[0] >= 15 else ["S", "F", "L", "C"] if a[0] == 0 else ["S", "L", "C"]

    def start(self, p, data):
        x = {(g, a, state): 0.0 for g, a in self.cells + self.children for state in self.states(a)}
        for g, a in self.cells + self.children:
            x[g, a, "S"] = self.share(p, g, a) * data.population[self.sex(g), a][0]
            if g in self.groups and g != self.rest(g):
                x[g, a, "U0"] = p["seed_prevalence"] * x[g, a, "S"]
                x[g, a, "S"] -= x[g, a, "U0"]
        return x | dict.fromkeys([("recent", name) for name in (*SERVED, "pmtct")], 0.0)

    def derivative(self, x, p, data):
        """Returns it, and the counts by (name, group, band)."""
        self.x, self.p, self.data = x, p, data
        self.dx, self.counts = dict.fromkeys(x, 0.0), defaultdict(float)
        self.size = {(g, a): sum(x[g, a, s] for s in self.states(a)) for g, a in self.cells + self.children}
        self.age()
        self.turn_over()
        self.care()
        self.disease(self.start_art())
        self.give_birth()
        self.infect()
        self.follow_population()
        return self.dx, self.counts

    def move(self, origin, destination, rate, *counted):
        people = rate * self.x[origin]
        self.dx[origin] -= people
        if destination:
            self.dx[destination] += people
        for name in counted:
            self.counts[name, *origin[:2]] += people

    def alpha(self, sex, a):
        if a[1] == inf:
            return 0
        younger = min(BANDS.index(a), len(BANDS) - 3)
        return (
            1 + self.data.population[sex, BANDS[younger + 1]][0] / self.data.population[sex, BANDS[younger]][0]
        ) / 10

    def prevalence(self, g, a):
        return 1 - self.x[g, a, "S"] / (self.size[g, a] - self.x.get((g, a, "F"), 0))

    def age(self):
        for g, a in self.size:
            if a[1] == inf:
                continue
            younger, older, here = (a[0] - 5, a[0]), BANDS[BANDS.index(a) + 1], self.prevalence(g, a)
            below = here - self.prevalence(g, younger) if (g, younger) in self.size else None
            above = self.prevalence(g, older) - here if (g, older) in self.size else below
            if below is None:
                is_entered = a[0] == 15 and self.groups[g][1] == 15
                below = 2 * (here - self.prevalence(CHILD_OF[self.sex(g)], younger)) if is_entered else above
            edge = max(-min(here, 1 - here), min(above / 3 + below / 6, here, 1 - here))
            for state in set(self.states(a)) - {"F"}:
                relative = 1 - edge / (1 - here) if state == "S" else 1 + (edge / here if here else 0)
                rate = self.alpha(self.sex(g), a) * relative
                if older[0] != 15:
                    self.move((g, a, state), (g if (g, older) in self.size else self.rest(g), older, state), rate)
                    continue
                for to in (to for to in self.groups if self.sex(to) == self.sex(g) and self.entering(self.p, to)):
                    grown = {"S": "S", "L": "U1", "C": "T1"}[state]
                    self.move((g, a, state), (to, older, grown), rate * self.entering(self.p, to))

    def turn_over(self):
        p = self.p
        for g, a in (cell for cell in self.cells if cell[0] != self.rest(cell[0])):
            turnover, source = value(p, self.groups[g][4]), self.groups[g][7] or self.rest(g)
            share = self.share(p, g, a)
            arriving = self.entering(p, g) if a[0] == 15 else self.share(p, g, (a[0] - 5, a[0]))
            joining = (
                (turnover + self.alpha(self.sex(g), a) * (1 - arriving / share)) * share / self.share(p, source, a)
            )
            weights = {state: 1 if state == "S" else value(p, self.groups[g][8]) for state in ADULT_STATES}
            mean = sum(weight * self.x[source, a, state] for state, weight in weights.items()) / self.size[source, a]
            for state, weight in weights.items():
                self.move((g, a, state), (source, a, state), turnover)
                self.move((source, a, state), (g, a, state), joining * weight / mean)

    def care_of(self, g):
        if g not in self.groups:
            return 1  # as they are counted apart
        care = value(self.p, self.groups[g][5])
        return 1 + (care - 1) * self.p["key_care_gap"] if self.groups[g][6] else care

    def care(self):
        p = self.p
        for g, a in self.cells:
            testing = self.care_of(g) * p["testing_rate"]
            self.counts["tests", g, a] += testing * p["testing_ratio_negative"] * self.x[g, a, "S"]
            for h, illness in enumerate([1, 1, sqrt(p["testing_ratio_ill"]), p["testing_ratio_ill"]]):
                self.move((g, a, f"U{h}"), (g, a, f"D{h}"), testing * illness, "tests")
                dying = (rates(a)[3][h] + [0.019, 0.026, 0, 0][h] / 15) * (1.5 if self.sex(g) == "men" else 1)
                self.move((g, a, f"T{h}"), None, dying * p["art_mortality_ratio"] * p["art_mortality_trend"], "deaths")
                self.move((g, a, f"T{h}"), (g, a, f"D{max(h - 1, 0)}"), p["art_dropout_rate"])
        for g, a in self.children:
            self.move((g, a, "C"), None, 0.015 * p["child_mortality_ratio"], "deaths")
            self.move((g, a, "C"), (g, a, "L"), p["art_dropout_rate"])

    def starts(self, g, a):
        """Each state that starts ART, where it goes, its rate over r, and the share who die."""
        if a[0] < 15:
            return [(state, "C", rate, 0) for state, rate in (("F", 2), ("L", 1)) if state in self.states(a)]
        eligible = {200: [0.05, 0.05, 1, 1], 500: [0.4, 1, 1, 1], 999: [1, 1, 1, 1]}[self.data.threshold]
        dying = self.p["art_mortality_ratio"] * (1.23 if self.sex(g) == "men" else 1)
        return [(f"D{h}", f"T{h}", eligible[h] * [1, 1, 1.2, 2][h], [0, 0, 0.05, 0.125][h] * dying) for h in STAGES]

    def start_art(self):
        """Returns each cell's r."""
        found = {}
        for who in SERVED:
            cells = self.children if who == "children" else [c for c in self.cells if self.sex(c[0]) == who]
            level = self.x["recent", who]
            if self.data.art:
                treated = [(g, a, state) for g, a in cells for state in self.states(a) if state[0] in "TC"]
                ratio = self.p["child_art_count_ratio" if who == "children" else "art_count_ratio"]
                number, slope = (ratio * figure for figure in self.data.art[who])
                needed = (
                    slope + 2 * (number - sum(self.x[one] for one in treated)) - sum(self.dx[one] for one in treated)
                )
                waiting = sum(
                    self.care_of(g) * rate * (1 - dying) * self.x[g, a, state]
                    for g, a in cells
                    for state, _, rate, dying in self.starts(g, a)
                )
                wanted = max(needed / waiting, 0) if waiting else 0
                level = wanted / (1 + (wanted / 3) ** 4) ** 0.25
                self.dx["recent", who] = (level - self.x["recent", who]) / 1.5
            found |= {cell: level * self.care_of(cell[0]) for cell in cells}
        for (g, a), r in found.items():
            for state, to, rate, dying in self.starts(g, a):
                self.move((g, a, state), (g, a, to), r * rate * (1 - dying), "art_starts")
                self.move((g, a, state), None, r * rate * dying, "art_starts", "deaths")
        return found

    def disease(self, starting):
        p = self.p
        for g, a in self.cells:
            shares, decline, mortality, _ = rates(a)
            alike = [cell for cell in self.cells if self.sex(cell[0]) == self.sex(g)]
            for h in STAGES:
                known, unknown = (sum(self.x[*cell, f"{letter}{h}"] for cell in alike) for letter in "DU")
                spared = 1 + starting[g, a] * known / (known + unknown) / p["start_rate_halving_deaths"]
                self.move((g, a, "A"), (g, a, f"U{h}"), shares[h] / p["duration_acute"])
                for letter in "UD":
                    self.move((g, a, f"{letter}{h}"), None, mortality[h] * p["progression_ratio"] / spared, "deaths")
                    if h < 3:
                        years = 1 / decline[h] - (p["duration_acute"] if h == 0 else 0)
                        self.move((g, a, f"{letter}{h}"), (g, a, f"{letter}{h + 1}"), p["progression_ratio"] / years)
        for g, a in self.children:
            for state in set(self.states(a)) & {"F", "L"}:
                self.move((g, a, state), None, (0.6 if state == "F" else 0.04) * p["child_mortality_ratio"], "deaths")

    def births(self):
        found = {}
        for a, fertility in self.data.fertility.items():
            place = min((a[0] - 15) // 5, 4)
            untreated, treated = [1.24, 0.86, 0.83, 0.82, 0.60][place], [1.09, 1.01, 0.92, 0.81, 0.64][place]
            relative = {"A": untreated} | {f"T{h}": treated for h in STAGES}
            relative |= {f"{letter}{h}": untreated * [0.98, 0.85, 0.61, 0.35][h] for letter in "UD" for h in STAGES}
            relative = {"S": 1} | {state: one * self.p["fertility_ratio"] for state, one in relative.items()}
            women = [g for g in self.groups if self.sex(g) == "women" and self.has(g, a)]
            weights = {(g, a, state): one * self.x[g, a, state] for g in women for state, one in relative.items()}
            total = fertility * sum(self.size[g, a] for g in women)
            found |= {key: total * weight / sum(weights.values()) for key, weight in weights.items()}
        return found

    def give_birth(self):
        p, months, births = self.p, self.data.months, self.births()

        def chance(protected, h, retained):
            y = p["postnatal_dropout"] * months
            feeding = retained * (1 - exp(-y)) / y
            at_birth = retained * protected[0] + (1 - retained) * UNTREATED[h][0]
            return 1 - (1 - at_birth) * exp(-months * (feeding * protected[1] + (1 - feeding) * UNTREATED[h][1]))

        on_art, untreated = (sum(n for key, n in births.items() if key[2][0] in letters) for letters in ("T", "AUD"))
        covered = self.x["recent", "pmtct"]
        if self.data.pmtct is not None:
            covered = min(max((self.data.pmtct * p["pmtct_count_ratio"] - on_art) / untreated, 0), 0.97)
            self.dx["recent", "pmtct"] = (covered - self.x["recent", "pmtct"]) / 1.5
        regimen = [
            sum(share * one[part] for share, one in zip(self.data.regimens, REGIMENS, strict=True)) for part in (0, 1)
        ]
        infected = 0
        for (g, a, state), born in births.items():
            h = int(state[1:] or 0)
            if state == "S":
                risk = (
                    (0.181 * 0.75 + 0.269 * months / 12) * self.x[g, a, "A"] / self.x[g, a, "S"] / p["duration_acute"]
                )
            elif state[0] == "T":
                risk = chance((0.0026, 0.00023), h, 0.95)
            else:
                risk = covered * chance(regimen, h, 0.95) + (1 - covered) * chance(regimen, h, 0)
            infected += p["mtct_ratio"] * risk * born
            self.counts["infant_infections", g, a] += p["mtct_ratio"] * risk * born
            self.counts["pregnant" if state == "S" else "pregnant_with_hiv", g, a] += 0.75 * born
        for g, share in ("girls", 0.493), ("boys", 0.507):
            self.dx[g, BANDS[0], "S"] += share * (sum(births.values()) - infected)
            self.dx[g, BANDS[0], "F"] += share * infected / 2
            self.dx[g, BANDS[0], "L"] += share * infected / 2
            self.counts["infections", g, BANDS[0]] += share * infected

    def infectiousness(self, x, p, size):
        later = [1, p["infectiousness_cd4_200_350"], *[p["infectiousness_cd4_below_200"]] * 2]
        years = [1 / (d + m) for d, m in zip(*RATES[25][1:3], strict=True)]
        acute = 1 + p["acute_excess_months"] / 12 / p["duration_acute"]
        lifetime = acute * p["duration_acute"] + sum(r * d for r, d in zip(later, years, strict=True))
        mean, treated = (
            lifetime / (p["duration_acute"] + sum(years)),
            1 - p["suppressed_share"] * p["suppression_efficacy"],
        )
        chronic = {
            c: sum(r * (x[*c, f"U{h}"] + x[*c, f"D{h}"] + treated * x[*c, f"T{h}"]) for h, r in enumerate(later))
            for c in self.cells
        }
        return {c: (acute * x[*c, "A"] + chronic[c]) / mean / size[c] for c in self.cells}, mean

    def infect(self):
        for (g, a), hazard in self.hazards(self.x, self.p, self.size).items():
            on_prep = self.data.prep.get(g, 0) / sum(self.x[*c, "S"] for c in self.cells if c[0] == g)
            self.move((g, a, "S"), (g, a, "A"), hazard * (1 - self.p["prep_efficacy"] * on_prep), "infections")

    def follow_population(self):
        for (sex, a), (wanted, slope) in self.data.population.items():
            people = [
                (g, a, state) for g, band in self.size if (self.sex(g), band) == (sex, a) for state in self.states(a)
            ]
            size = sum(self.x[one] for one in people)
            rate = (sum(self.dx[one] for one in people) - slope + size - wanted) / size
            for one in people:
                self.move(one, None, rate)


def rates(a):
    return RATES[max(age for age in RATES if age <= a[0])]
