"""Whom each of EPP's subpopulations is of: a place in a generalised epidemic, and a group in a concentrated one."""

from __future__ import annotations

import re
from xml.etree import ElementTree

from hivcal.inputs.agencies.vocabulary.countries import plain_words
from hivcal.inputs.agencies.vocabulary.people import Subpopulation
from hivcal.inputs.readers.files import File

# In the order of the boxes that a user ticks in EPP. The first is everyone else, and the last pregnant women.
TICKED = ("", "msm", "msw", "fsw", "clients", "pwid", "prisoners", "tgw", "")
SEX_WORK = (
    r"sex workers?|(?:travailleu|professionnel)\w+ d[ue] sexe|trabajador\w* sexual\w*"
    r"|(?:profission|trabalhador)\w+ d[oe] sexo"
)
# As estimates teams name them in English, French, Spanish and Portuguese. The first that matches is meant.
GROUPS = {
    "clients": r"client\w*",
    "tgw": r"trans|trans ?g[ea]n\w+|travestis?|tgw?",
    "msm": r"msm|hsh|hsah|gth|gays?|homose\w+|(?:men|hommes|hombres|homens) .*sex\w* .*(?:men|hommes|hombres|homens)",
    "msw": rf"msw|male (?:{SEX_WORK})|trabajadores sexuales",
    "fsw": rf"{SEX_WORK}|[fc]?sws?|ps|psf|ts|tds|mts|tsf|trsx?|prostitu\w+",
    "pwid": r"pwids?|idus?|udi|udvp|cdi|pid|inje[ct]\w+|inyect\w+",
    "prisoners": r"prison\w+|detenus|presos|reclusos|ppl|privad\w+ de libertad",
}
SEXES = {
    "women": r"females?|women|femmes|femini\w+|fem|mujeres|femenin[ao]s?|mulheres|f",
    "men": r"males?|men|hommes|masculin\w*|masc|hombres|homens|m",
}
THE_REST = (
    r"remain\w*|rest\w*|reman\w+|general\w*|geral|low|lower|risk|faible|bas|risque|ba[ij]x?o|riesgo|risco|other|autres?"
    r"|otr[ao]s|outr[ao]s|pop\w*|poblacion|adult\w*|pregnant|enceintes|embarazadas|gravidas|anc|de|du|la|of|the|a"
)


def ticked_in(workset: File) -> dict[str, Subpopulation | None]:
    """By name, from EPP's own file, for each subpopulation that has one box ticked."""
    try:
        root = ElementTree.fromstring(workset.content)
    except (ElementTree.ParseError, LookupError, ValueError):
        return {}
    found: dict[str, Subpopulation | None] = {}
    for each in root.iterfind(".//void[@property='specSubPop']/.."):
        boxes = each.findall("void[@property='specSubPop']/array/void[boolean='true']")
        groups = [group for index, group in enumerate(TICKED) if str(index) in (box.get("index") for box in boxes)]
        if len(groups) == 1 and groups[0]:
            found[each.findtext("void[@property='name']/string", "").strip()] = Subpopulation(group=groups[0])
    return found


def named(name: str, is_concentrated: bool) -> Subpopulation | None:
    """None for a group that hivcal has no label for, such as migrants."""
    words = " ".join(plain_words(name))

    def has(pattern: str) -> bool:
        """A generalised epidemic's places are often named by two letters, which may spell a group."""
        return any(is_concentrated or len(found) > 2 for found in re.findall(rf"\b(?:{pattern})\b", words))

    if group := next((group for group, pattern in GROUPS.items() if has(pattern)), None):
        return (
            None if has(r"partners?|partenaires?|parejas?|parceir\w+|wives|ex|former") else Subpopulation(group=group)
        )
    if not is_concentrated:
        return Subpopulation()
    sexes = [sex for sex, pattern in SEXES.items() if has(pattern)]
    if re.sub(rf"\b(?:{'|'.join([*SEXES.values(), THE_REST])})\b", "", words).strip():
        return None
    return Subpopulation(sexes[0] if len(sexes) == 1 else "")
