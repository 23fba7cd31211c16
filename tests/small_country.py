"""An invented country for the national model. Its tables are straight lines, so that any year's values are known."""

from math import exp, inf

import numpy as np
from plain_national import BANDS, SERVED, Data, Plain

import hivcal

GROUPS = """\
group,sex,ages,size,turnover,recruited_from,recruits_with_hiv,care,key_population
most_women,women,15+,rest,,,,1,no
dating,women,15-39,higher_risk_women_share,higher_risk_turnover,,,0.9,no
fsw,women,18-34,fsw_share,fsw_turnover,dating,fsw_recruits_with_hiv,fsw_care,yes
most_men,men,15+,rest,,,,men_care,no
clients,men,20-34,client_share,client_turnover,,,men_care,no
"""
PARTNERSHIPS = """\
partnership,population,partner,act,partners,trend,acts,condom_use,age_gap
main,most_women or dating,men,vaginal,main_partners,partners_trend,main_acts,main_condom_use,age_gap
commercial,fsw,clients,vaginal,fsw_clients,commercial_trend,commercial_acts,commercial_condom_use,
"""
PLAIN = Plain(
    {
        "most_women": ("women", 15, inf, "rest", 0, 1, False, "", 1),
        "dating": ("women", 15, 40, "higher_risk_women_share", "higher_risk_turnover", 0.9, False, "", 1),
        "fsw": ("women", 18, 35, "fsw_share", "fsw_turnover", "fsw_care", True, "dating", "fsw_recruits_with_hiv"),
        "most_men": ("men", 15, inf, "rest", 0, "men_care", False, "", 1),
        "clients": ("men", 20, 35, "client_share", "client_turnover", "men_care", False, "", 1),
    },
    [
        (["most_women", "dating"], ["most_men", "clients"], "vaginal",
            "main_partners", "partners_trend", "main_acts", "main_condom_use", "age_gap"),
        (["fsw"], ["clients"], "vaginal",
            "fsw_clients", "commercial_trend", "commercial_acts", "commercial_condom_use", None),
    ],
)  # fmt: skip
FERTILITY = dict(zip(BANDS[3:10], [0.12, 0.24, 0.22, 0.18, 0.12, 0.06, 0.02], strict=True))
FIRST_COUNT, LAST_COUNT = 2004, 2022
ART_A_YEAR = {"women": 900, "men": 500, "children": 60}
PMTCT_A_YEAR, PREP = 130, 1500


def label(band):
    return f"{band[0]}+" if band[1] == inf else f"{band[0]}-{band[1] - 1}"


def people(sex, band, year):
    """And their rise a year."""
    in_1980 = (200_000 if sex == "women" else 190_000) * exp(-0.035 * band[0]) * (2 if band[1] == inf else 1)
    rise = in_1980 * (0.025 + band[0] / 2000)
    return in_1980 + rise * (year - 1980), rise


def data_in(year):
    counted = year < LAST_COUNT
    since = max(year - FIRST_COUNT, 0)
    return Data(
        population={(sex, band): people(sex, band, year) for sex in ("women", "men") for band in BANDS},
        fertility=FERTILITY,
        art={who: (ART_A_YEAR[who] * since, ART_A_YEAR[who]) for who in SERVED} if counted and since else None,
        threshold=200 if year < 2012 else 500,
        pmtct=PMTCT_A_YEAR * since if counted and year > 2001 else None,
        regimens=[0.2, 0.3, 0.5],
        months=15,
        prep={"fsw": np.interp(year, [2013, 2014], [0, PREP])},
    )


def write_country(folder):
    hivcal.init("national", folder)
    for scenario in (folder / "scenarios").iterdir():
        scenario.unlink()
    sexes, ends, served = ("women", "men"), (FIRST_COUNT, LAST_COUNT), ("women 15+", "men 15+", "0-14")
    population = [
        (y, s, label(band), people(s, band, y)[0]) for y in (1980, 2015, 2050) for s in sexes for band in BANDS
    ]
    art = [(y, name, n * (y - FIRST_COUNT)) for y in ends for name, n in zip(served, ART_A_YEAR.values(), strict=True)]
    regimens = {"nevirapine": 0.2, "prophylaxis": 0.3, "art_during": 0.5}
    services = [
        *(
            (y, f"pmtct_{name}_number", "", share * PMTCT_A_YEAR * (y - FIRST_COUNT))
            for y in ends
            for name, share in regimens.items()
        ),
        *((2000, "art_threshold", "", 200), (2012, "art_threshold", "", 500)),
        *((2010, "breastfeeding_months", "", 15), (2014, "prep_number", "fsw", PREP)),
    ]
    for name, rows in {
        "population": [("year", "sex", "age", "value"), *population],
        "fertility": [("year", "age", "value"), *((2000, label(band), value) for band, value in FERTILITY.items())],
        "art": [("year", "population", "number"), *art],
        "services": [("year", "service", "population", "value"), *services],
        "targets": [("indicator", "population", "year", "estimate", "n"), ("prevalence", "15-49", 2010, 0.1, 500)],
    }.items():
        (folder / f"{name}.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    (folder / "groups.csv").write_text(GROUPS)
    (folder / "partnerships.csv").write_text(PARTNERSHIPS)
    return folder
