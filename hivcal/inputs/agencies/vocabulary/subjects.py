"""What a heading such as `Young women (15-24) prevalence (%)` means.

A heading is understood only if every word of it is. So `Syphilis prevalence` and `Deaths averted` are never taken for
the indicators whose names they hold.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from hivcal.inputs.agencies.vocabulary.people import (
    ADULTS,
    ALL_AGES,
    CHILDREN,
    OLDEST,
    SEX_OF_GROUP,
    YOUNG,
    AgeBand,
    Subpopulation,
    parse_ages,
)
from hivcal.inputs.readers.numbers import DASHES
from hivcal.inputs.readers.units import PERCENT, Unit, parse_unit

PROPORTION, NUMBER = Unit("proportion", 0), Unit("number", 0)
COUNTS = ("size", "number_with_hiv", "number_on_art", "infections", "deaths", "infant_infections")
SHARES = (
    *("prevalence", "diagnosed", "on_art", "suppressed", "on_art_among_diagnosed", "suppressed_among_on_art"),
    *("ever_tested", "circumcision", "mother_to_child_transmission"),
)

# Each indicator's sign, and the further words that its headings may have. The first that matches is meant.
INDICATORS = {
    "suppressed_among_on_art": (r"(?:on|receiving) art.*suppress", "art suppress viral virally load loads achieve"),
    "on_art_among_diagnosed": (r"know their (?:hiv )?status.*\bart\b", "know their status art"),
    "suppressed": (r"suppress", "suppress viral virally load loads"),
    "diagnosed": (r"know their (?:hiv )?status|knowledge of (?:hiv )?status", "know knowledge their status"),
    "on_art": (r"\bart\b", "art"),
    "incidence": (r"incidence", "incidence uninfected"),
    "prevalence": (r"prevalence", "prevalence"),
    "deaths": (r"deaths|dying", "deaths dying from due to related causes"),
    "infections": (r"newly infected|new (?:hiv )?infections", "newly infected new infections uninfected"),
    "ever_tested": (r"ever (?:tested|receiving an hiv test)", "ever tested for an test received results"),
    "size": (r"size estimate|population size", "size"),
    "number_with_hiv": (r"living with hiv|plhiv", ""),
}
COMMON_WORDS = (
    "a age aged ages aids all among and annual are both estimate estimated estimates general have hiv in living "
    "national of on people peple persons plhiv population rate receiving reported sexes the total trend who with years"
)
# A file's name may hold any words but these, which would change its meaning.
OTHER_MEANINGS = (
    "averted change condom condoms deaths enrolled gap hepatitis incidence infections mortality mothers need needing "
    "new newly not orphans pmtct prevalence ratio stigma syphilis tb testing tuberculosis unmet"
)
GROUPS = {
    "msm": r"(?:gay men and other )?men who have sex with men|msm",
    "fsw": r"sex workers?|fsw",
    "pwid": r"people who inject drugs|inject(?:ing|ion) drug users|pwid|idu",
    "tgw": r"trans(?:gender)? ?wom[ae]n|transgender|tgw|tg",
    "prisoners": r"prisoners",
    "pregnant_women": r"pregnant",
}
SEXES = {"women": r"women|females?|girls", "men": r"men|males?|boys"}
AGE_BAND = (
    r"(?<![0-9])(?<![0-9]-)[0-9]{1,2}(?: ?(?:-|to) ?[0-9]{1,2}(?![0-9]|-[0-9])| ?(?:\+|plus|(?:and|or) (?:over|older)))"
)
AGE_WORDS = {r"adults and children|all ages": ALL_AGES, r"children": CHILDREN, r"young|youth": YOUNG}
AGE_WORDS |= {r"adolescents?": AgeBand(10, 19)}


@dataclass(frozen=True)
class Topic:
    """What is measured, in whom, and in what unit. Any part may be unknown."""

    indicator: str = ""
    people: Subpopulation | None = None
    unit: Unit | None = None

    def by_default(self, ages: AgeBand | None = None, share_unit: Unit | None = None) -> Topic:
        """With a layout's conventions in place of what the heading left unsaid."""
        people = self.people or (Subpopulation() if ages else None)
        if people and not people.ages and not people.group:
            people = replace(people, ages=ages)
        unit = self.unit or (share_unit if self.indicator in SHARES else None)
        return Topic(self.indicator, people, unit)

    def as_indicator(self, indicator: str) -> Topic:
        """The unit that went with another kind of indicator says nothing of this one."""
        if indicator in COUNTS:
            return Topic(indicator, self.people, NUMBER)
        is_same_kind = self.indicator in ("", indicator) or (self.indicator in SHARES and indicator in SHARES)
        return Topic(indicator, self.people, self.unit if is_same_kind and self.unit != NUMBER else None)


class _Words:
    """A heading, from which each phrase is struck out as it is understood."""

    def __init__(self, text: str) -> None:
        text = re.sub(r"(?<![0-9])([0-9]{2})_([0-9]{2})(?![0-9])", r"\1-\2", text.lower().translate(DASHES))
        text = " ".join(re.sub(r"_|(?<![0-9])-|-(?![0-9])", " ", text).split())
        text = re.sub(r"antiretroviral (?:therapy|treatment)|(?<=on )treatment|(?<=receiving )treatment", "art", text)
        text = re.sub(r"suppress(?:ed|ion)|\bvls\b", "suppress", text)
        self.text = re.sub(r"\b(art|suppress) prevalence", r"\1", text)  # how many of those with HIV have it

    def take(self, pattern: str) -> list[str]:
        whole_words = rf"(?<![a-z])(?:{pattern})(?![a-z])"
        found = re.findall(whole_words, self.text)
        self.text = re.sub(whole_words, " ", self.text)
        return found

    @property
    def left(self) -> set[str]:
        return set(re.findall(r"[^\W_]+|[<>]", self.text)) - set(COMMON_WORDS.split())


@lru_cache(4096)
def understand(heading: str) -> Topic | None:
    """None unless the heading names one of hivcal's indicators, and says nothing more."""
    subject, other_words = _read(heading)
    return subject if subject.indicator and not other_words else None


def understand_loosely(text: str) -> tuple[Topic, set[str]]:
    """Whatever a file's name gives away, and its words that aren't understood."""
    subject, other_words = _read(text)
    return (replace(subject, indicator="") if other_words & set(OTHER_MEANINGS.split()) else subject), other_words


def people_named(text: str) -> tuple[Subpopulation | None, set[str]]:
    """Whom these words are of, and those of them that aren't understood."""
    words = _Words(text)
    return _people(words), words.left


def _read(text: str) -> tuple[Topic, set[str]]:
    words = _Words(text)
    unit, people = _unit(words), _people(words)
    indicator = next((name for name, (sign, _) in INDICATORS.items() if re.search(sign, words.text)), "")
    if not indicator:
        return Topic("", people, unit), words.left
    other_words = words.left - set(INDICATORS[indicator][1].split())
    if indicator == "diagnosed" and people and people.group and "knowledge" in words.text:
        other_words.add("knowledge")  # GAM's figure for a key population also counts those who tested negative
    if indicator == "on_art" and unit == NUMBER:
        indicator = "number_on_art"
    elif indicator == "infections" and unit and unit.name.startswith("per "):
        indicator = "incidence"
    if indicator in COUNTS:
        unit = unit or NUMBER
    is_consistent = unit is None or (indicator in COUNTS) == (unit == NUMBER)
    return Topic(indicator if is_consistent else "", people, unit), other_words


def _unit(words: _Words) -> Unit | None:
    per = words.take(r"per ?1(?:[, ]?0)+(?: person years| py)?")
    percent = words.take(r"per ?cent(?:age)?|pct|coverage") or "%" in words.text
    number = words.take("number") or "#" in words.text
    if per:
        return parse_unit(per[0])
    if percent:
        return PERCENT
    return NUMBER if number else None


def _people(words: _Words) -> Subpopulation | None:
    groups = [group for group, pattern in GROUPS.items() if words.take(pattern)]
    sexes = [sex for sex, pattern in SEXES.items() if words.take(pattern)]
    bands = [ages for band in words.take(AGE_BAND) if (ages := parse_ages(band))]
    if groups:  # key populations' surveys are of adults
        bands += [AgeBand(ADULTS.first, int(age) - 1) for age in words.take(r"(?:<|under|less than) ?([2-9][05])")]
        bands += [AgeBand(int(age), OLDEST) for age in words.take(r"(?:>=?|over|more than) ?([2-9][05])")]
    in_words = [ages for pattern, ages in AGE_WORDS.items() if words.take(pattern)]
    narrowest = min(bands or in_words, key=lambda band: band.last - band.first, default=None)
    if narrowest and not (all(band.holds(narrowest) for band in bands) and all(map(narrowest.overlaps, in_words))):
        words.text += " conflicting ages"  # which leaves a word that isn't understood
    is_adult = bool(words.take("adults?"))
    if not (groups or sexes or narrowest or is_adult):
        return None
    group, sex = " ".join(groups), sexes[0] if len(sexes) == 1 else ""
    if group == "fsw" and sex == "men":
        group = "sex_workers"
    if SEX_OF_GROUP.get(group) == sex:
        sex = ""
    return Subpopulation(sex, group, narrowest)


def as_unaids_means(subject: Topic) -> Topic:
    """UNAIDS's adults, women and men are 15 and over, except in prevalence and incidence. Its shares are per cent."""
    has_usual_ages = subject.people is not None and subject.indicator not in ("prevalence", "incidence")
    return subject.by_default(ADULTS if has_usual_ages else None, PERCENT)
