"""What is known of a whole region, for a country that has no such study of its own."""

from __future__ import annotations

from typing import Any

EAST_AND_SOUTH = "AGO BWA COM ERI ETH KEN LSO MDG MOZ MUS MWI NAM RWA SSD SWZ SYC TZA UGA ZAF ZMB ZWE"
WEST_AND_CENTRE = "BDI BEN BFA CAF CIV CMR COD COG CPV GAB GHA GIN GMB GNB GNQ LBR MLI MRT NER NGA SEN SLE STP TCD TGO"
# FSW's incidence over that of other women of their age, district and year, by UNAIDS's regions.
FSW_INCIDENCE_RATIOS = {
    "eastern and southern Africa": (EAST_AND_SOUTH, {"estimate": 4.9, "ci_low": 2.2, "ci_high": 11}),
    "western and central Africa": (WEST_AND_CENTRE, {"estimate": 19.9, "ci_low": 7, "ci_high": 57}),
}
YEARS = (2005.5, 2020.5)  # two, as the ratio had no trend from 1985 to 2020


def rows_for(country: str) -> list[dict[str, Any]]:
    """As rows of targets."""
    return [
        {
            "indicator": "incidence",
            "population": "fsw",
            "versus": "women non_fsw 15-49",
            "year": year,
            **ratio,
            "likelihood": "log_error",
            "use": "fit",
            "extra_sd": 0,
            "source": f"Jones et al. 2024, for {region}; the interval is widened for one country, assumed",
        }
        for region, (countries, ratio) in FSW_INCIDENCE_RATIOS.items()
        if country in countries.split()
        for year in YEARS
    ]
