"""Population labels as people type them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Mapping
from functools import lru_cache

from hivcal.engine import Model
from hivcal.errors import HivcalError, unknown
from hivcal.inputs.readers.numbers import DASHES

MOST_WORDS_IN_A_LABEL = 6
AGES = re.compile(r"[0-9]+-[0-9]+|[0-9]+\+|<[0-9]+|all_ages")
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
DATE = re.compile(r"[0-9]{1,2}-(may|sep|oct)|(may|sep|oct)-[0-9]{1,2}|([0-9]{1,4}[-/.]){2}[0-9]{1,4}( 00:00:00)?")
WOMEN = r"wom[ae]n|females?|f|femmes?|feminin|mujer(?:es)?|femenino|mulher(?:es)?|feminino"
MEN = r"m[ae]n|males?|m|hommes?|masculin|hombres?|masculino|home[mn]s?"
AND = r"(?: (?:and|et|y|e) | ?[&+/] ?)"
AGE_WORDS = {"15+": r"adult[eo]?s?", "0-14": r"child(?:ren)?|enfants?|ni[ñn]os|crian[çc]as"}
SEX_WORKERS = r"(?:commercial )?sex workers?"
# In this order, as the longer phrases hold the shorter.
SYNONYMS = {
    "clients": rf"(?:male )?clients of (?:(?:female )?{SEX_WORKERS}|fsws?)|client",
    "msm": r"(?:gay men and other )?men who have sex with men|hsh",
    "msw": rf"male {SEX_WORKERS}",
    "fsw": rf"(?:female )?{SEX_WORKERS}|women who sell sex|fsws|(?:professionnelle|travailleuse)s du sexe"
    r"|trabajadoras sexuales|trabalhadoras d[eo] sexo",
    "pwid": r"people who inject drugs|injecting drug users|idus?",
    "tgw": r"trans(?:gender)? women",
    "hiv_positive": r"people living with hiv|living with hiv|plhiv|plwh|hiv ?\+",
    "all_ages": r"all ages",
    "all": rf"(?:{WOMEN}){AND}(?:{MEN})|(?:{MEN}){AND}(?:{WOMEN})|(?:both|all) "
    r"(?:sexes|genders)|both|(?:total|whole) population|total|overall|everyone|adults?|ensemble|(?:les )?deux sexes"
    r"|ambos(?: sexos)?|todos|tous",
    "women": WOMEN,
    "men": MEN,
}


@lru_cache(4096)
def standard_labels(text: str) -> str:
    """In the words that hivcal's own models use: `Females, 15 to 49 years` is `women 15-49`."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text.translate(DASHES)) if not unicodedata.combining(c))
    plain = re.sub(r"\by0*([0-9]+)_0*([0-9]+)\b", r"\1-\2", plain.lower()).replace("-999", "+")  # Naomi's Y015_049
    plain = " ".join(re.sub(r"[(),;:]|(?<=[a-z])[-_](?=[a-z0-9])", " ", plain).split())
    plain = re.sub(r"(?<=[0-9+]) ?(?:years?(?: old)?|yrs?|y|ans|anos)\b|\b(?:aged|ages?|de) (?=[0-9])", "", plain)
    plain = re.sub(r"(?<=[0-9]) ?(?:-|to|a) ?(?=[0-9])", "-", plain)
    plain = re.sub(r"(?<=[0-9]) ?(?:\+|(?:and|or) (?:over|older|above))", "+", plain)
    for label, phrases in SYNONYMS.items():
        plain = re.sub(rf"(?<!\S)(?:{phrases})(?!\S)", label, plain)
    words = re.sub(r"\bnon ", "non_", plain).split()
    return " ".join([word for word in words if word != "all"] or words[:1])


def label_among(text: str, labels: Collection[str]) -> str | None:
    """The one of these that the text means, in any of the ways that a target's population may be written."""
    if text in labels:
        return text
    alike = [label for label in labels if standard_labels(label) == standard_labels(text)] or _once_ages(text, labels)
    return alike[0] if text and len(alike) == 1 else None


def _once_ages(text: str, labels: Collection[str]) -> list[str]:
    """A spreadsheet makes a date of the ages 5-9, such as `9-May`, and of 10-14, such as `Oct-14` or `2014-10-01`."""
    if not DATE.fullmatch(text.lower()):
        return []
    parts = re.findall(r"[0-9]+|[a-z]{3}", text.lower().partition(" ")[0])
    numbers = {MONTHS.index(part) + 1 if part in MONTHS else int(part) % 100 for part in parts}
    return [label for label in ("5-9", "10-14") if label in labels and set(map(int, label.split("-"))) <= numbers]


@lru_cache(4096)  # a table of targets names the same few, row after row
def tidy_population(model: Model, text: str) -> str:
    """The model's own labels, one space apart. Words that spell one label, such as `Young MSM`, are joined."""
    if all(ages in model.people.labels for ages in AGE_WORDS):
        text = _with_ages(text)
    labels, stranger = _spelt(text, tuple(model.people.labels))
    if stranger:
        raise _unknown_label(model, stranger)
    if labels:
        model.people[" ".join(labels)]  # raises if nobody has them all
    return " ".join(labels)


@lru_cache(4096)
def _spelt(text: str, known: tuple[str, ...]) -> tuple[list[str], str]:
    """In the model's own spelling, or else in the standard one. A table names the same few populations many times."""
    own = {label.lower(): label for label in known} | {label: label for label in known}
    spaced = re.sub(r"(?<=[0-9]) ?- ?(?=[0-9])", "-", " ".join(text.lower().translate(DASHES).split()))
    own |= {_joined(name): label for name, label in own.items() if _joined(name) not in own}
    labels, stranger = _match(_joined(spaced).split(), own)
    if not stranger:
        return labels, ""
    standard = {standard_labels(label).replace(" ", "_"): label for label in known}
    return _match(standard_labels(text).split(), standard | own)


def _with_ages(text: str) -> str:
    """In a model that has children, `adults` aren't everyone."""
    has_ages = any(map(str.isdigit, text))
    for ages, words in AGE_WORDS.items():
        text = re.sub(rf"\b(?:{words})\b", "" if has_ages else ages, text, flags=re.IGNORECASE)
    return re.sub(r"\ball[ _]ages\b", "all", text, flags=re.IGNORECASE)


@lru_cache(4096)
def _joined(text: str) -> str:
    return re.sub(r"(?<=[a-z])-(?=[a-z])", "_", text)


def _match(words: list[str], known: Mapping[str, str]) -> tuple[list[str], str]:
    """The labels that the words spell, up to the first word that is in none."""
    labels: list[str] = []
    while words:
        for length in range(1, MOST_WORDS_IN_A_LABEL + 1):
            name = "_".join(words[:length])
            if name in known or name.removeprefix("non_") in known:
                labels.append(known.get(name) or "non_" + known[name.removeprefix("non_")])
                words = words[length:]
                break
        else:
            return labels, words[0]
    return labels, ""


def _unknown_label(model: Model, label: str) -> HivcalError:
    """A real group or age band that the model lacks is no misspelling of one that it has."""
    if AGES.fullmatch(label):
        bands = ", ".join(filter(AGES.fullmatch, model.people.listed))
        fix = f"Its bands are {bands}." if bands else "It has no age bands."
        fix += " Leave out the row, or name a population that you judge to be near enough."
        return HivcalError(f"the model has no ages {label!r}", fix=fix)
    if label in SYNONYMS:
        return HivcalError(f"the model has no population {label!r}", fix=f"It has: {', '.join(model.people.listed)}.")
    return unknown("population", label, model.people.listed)
