"""Countries by ISO 3166 code, or by name as agencies spell it."""

from __future__ import annotations

import gettext
import re
import unicodedata
from functools import cache, lru_cache
from types import SimpleNamespace
from typing import Any

import pycountry

LANGUAGES = ("fr", "es", "pt")
SMALL_WORDS = {"the", "of", "and", "de", "du", "la", "le", "et"}
# Former and everyday names, which ISO 3166 doesn't list.
OTHER_NAMES = {
    "BRN": ["Brunei"],
    "CAF": ["RCA", "CAR", "Centrafrique"],
    "CIV": ["Ivory Coast", "Cote d Ivoire", "RCI"],
    "COD": ["DRC", "DR Congo", "Congo RD", "Congo-Kinshasa", "RDC", "Zaire"],
    "COG": ["Congo-Brazzaville"],
    "CPV": ["Cape Verde"],
    "FSM": ["Micronesia", "Micronesia, Fed. Sts."],
    "GBR": ["UK", "Great Britain"],
    "GIN": ["Guinea-Conakry", "Guinée Conakry"],
    "HKG": ["Hong Kong SAR, China"],
    "KOR": ["Korea, Rep."],
    "LAO": ["Lao PDR"],
    "MAC": ["Macao SAR, China"],
    "MKD": ["Macedonia", "The former Yugoslav Republic of Macedonia", "TFYR Macedonia"],
    "MMR": ["Burma"],
    "NLD": ["Netherlands (Kingdom of the)"],
    "PSE": ["Palestine", "Occupied Palestinian territory", "West Bank and Gaza"],
    "RUS": ["Russia"],
    "SOM": ["Somalia, Fed. Rep."],
    "SWZ": ["Swaziland"],
    "TLS": ["East Timor"],
    "TUR": ["Turkey"],
    "VEN": ["Venezuela, RB"],
    "ZAF": ["RSA"],
}
ABBREVIATIONS = {"rep": "republic", "dem": "democratic", "fed": "federal", "st": "saint", "sts": "states"}
# It has no ISO code. These are the codes that the World Bank and the United Nations use.
KOSOVO = SimpleNamespace(
    name="Kosovo", official_name="Kosovo (under UNSC res. 1244)", alpha_2="XK", alpha_3="XKX", numeric="412"
)


@lru_cache(10_000)
def country_code(text: str) -> str | None:
    """The three-letter code. A near miss gets none: Niger isn't Nigeria."""
    if text.isdecimal():
        return next((country.alpha_3 for country in _countries() if country.numeric == text.zfill(3)), None)
    for names in _english_names, _translated_names:
        for key in (text.lower(), *_keys(text)):
            if key in names():
                return names()[key]
    return None


def countries_named_in(name: str) -> set[str]:
    """In a file's or a folder's name. A short word is too likely to be a code by chance."""
    words = [word for word in re.findall(r"[^\W\d_]+", name) if len(word) > 1]
    phrases = (" ".join(words[start : start + length]) for start in range(len(words)) for length in (1, 2, 3))
    return {code for phrase in phrases if len(phrase) > 3 and (code := country_code(phrase))}


def country_name(code: str) -> str:
    country = next((country for country in _countries() if country.alpha_3 == code), None)
    return getattr(country, "common_name", country.name) if country else code


def plain_words(text: str) -> list[str]:
    """In lower case, with no accents or punctuation, so that `N'Zérékoré` and `NZEREKORE` are one place."""
    unaccented = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", re.sub("['’`]", "", unaccented.casefold()))


def _keys(name: str) -> list[str]:
    """Words in any order. The second key has no accented letters at all, which a wrong encoding garbles."""
    spellings = name, re.sub(r"[^ -~]|\?", "", name)
    words = [{ABBREVIATIONS.get(word, word) for word in plain_words(spelling)} for spelling in spellings]
    return [" ".join(sorted(each - SMALL_WORDS)) for each in words]


def _countries() -> list[Any]:
    return [*pycountry.countries, KOSOVO]


def _names(country: object) -> list[str]:
    return [name for field in ("name", "official_name", "common_name") if (name := getattr(country, field, ""))]


@cache
def _english_names() -> dict[str, str]:
    return {
        key: country.alpha_3
        for country in _countries()
        for name in (*_names(country), country.alpha_2, country.alpha_3, *OTHER_NAMES.get(country.alpha_3, ()))
        for key in (*_keys(name), name.lower())
        if key
    }


@cache
def _translated_names() -> dict[str, str]:
    languages = [gettext.translation("iso3166-1", pycountry.LOCALES_DIR, [code], fallback=True) for code in LANGUAGES]
    return {
        key: country.alpha_3
        for language in languages
        for country in _countries()
        for name in _names(country)
        for key in _keys(language.gettext(name))
        if key
    }
