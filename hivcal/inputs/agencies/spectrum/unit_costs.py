"""The unit costs of a projection's Resource Needs module, as the start of a table of programmes."""

from __future__ import annotations

from typing import NamedTuple

from hivcal.errors import HivcalError
from hivcal.inputs.agencies.spectrum import projections_in
from hivcal.inputs.agencies.spectrum.blocks import Blocks
from hivcal.inputs.agencies.spectrum.projection import Projection
from hivcal.inputs.readers.files import File

COLUMNS = (
    *("programme", "population", "lever", "effect", "unit_cost", "saturation", "spending", "minimum", "maximum"),
    *("description", "source"),
)


class Service(NamedTuple):
    programme: str
    population: str
    lever: str
    description: str  # of its unit


SERVICES = {  # by Spectrum's master ID. A cost that isn't for a person, such as a condom's, has no place here
    17: Service("Testing", "all", "testing", "A person tested"),
    1: Service("Sex workers", "fsw", "condom_use", "A sex worker reached"),
    3: Service("Men who have sex with men", "msm", "condom_use", "A man reached"),
    6: Service("Outreach to people who inject drugs", "pwid", "susceptibility", "A person reached"),
    8: Service("Opioid substitution", "pwid", "susceptibility", "A person treated"),
    23: Service("Circumcision", "men", "circumcisions", "An adult's circumcision"),
    24: Service("Oral PrEP", "all", "prep", "A person on daily pills. Narrow the population"),
    25: Service("Injectable PrEP", "all", "prep", "A person on injections. Narrow the population"),
    27: Service("PrEP ring", "women", "prep", "A woman with a ring. Narrow the population"),
}
ART = Service("ART", "all", "number_on_art", "It needs only its spending")


def programmes_in(file: File) -> list[dict[str, object]]:
    """With the costs of the projection's last year of data. The effects and the spending are left for the user."""
    projections = projections_in(file)
    if len(projections) > 1:
        raise HivcalError(f"holds {len(projections)} projections", fix="Take the costs from one.", file=file.path)
    block = Blocks(projections[0][".rn"]).get("UnitCosts") if projections and ".rn" in projections[0] else None
    if block is None:
        return []
    projection = Projection(Blocks(projections[0][".dp"]), "")
    year = min(projection.last_year_of_data, projection.years[-1])
    table = block.labelled("^Cost").numbers(1 + len(projection.years))
    costs = dict(zip(table[:, 0].astype(int).tolist(), table[:, 1 + projection.years.index(year)], strict=True))
    source = f"{projection.source}, for {year}, in the projection's own currency. It may be a default: check it"
    rows = [
        service._asdict() | {"unit_cost": float(f"{costs[code]:.4g}"), "source": source}
        for code, service in SERVICES.items()
        if costs.get(code, 0) > 0
    ]
    return [ART._asdict(), *rows] if rows else []
