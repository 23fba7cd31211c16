"""Spectrum's PJNZ: a zip of a projection's name (`.PJN`), its tables (`.DP`), and its other modules' files."""

from __future__ import annotations

import re

from hivcal.errors import HivcalError
from hivcal.inputs import limits
from hivcal.inputs.agencies.reading import OTHER_COUNTRY, Reading
from hivcal.inputs.agencies.spectrum import goals, outputs, records, services, surveillance, surveys, treatment, unread
from hivcal.inputs.agencies.spectrum.blocks import Blocks
from hivcal.inputs.agencies.spectrum.projection import Projection
from hivcal.inputs.agencies.vocabulary.countries import country_code
from hivcal.inputs.readers import archives
from hivcal.inputs.readers.files import File

NAME = "Spectrum PJNZ"
ENDINGS = (".pjn", ".dp", "_surv.csv", ".typ", ".xml", ".hv", ".rn")
BARE_TABLES = re.compile(rb"^\"?<FirstYear MV", re.MULTILINE)
TAG_WITHIN_BYTES = 100_000


def projections_in(file: File) -> list[dict[str, File]]:
    """Each projection's files, by their endings. Any other kind of file has none.

    A country that makes its estimates by region keeps a zip of PJNZ files.
    """
    if not archives.is_archive(file):
        return [{".dp": file}] if BARE_TABLES.search(file.content[:TAG_WITHIN_BYTES]) else []
    inner = archives.members(file, lambda name: name.lower().endswith(".pjnz")) or [file]
    return [parts for each in inner if (parts := _parts_of(each))]


def _is_wanted(name: str) -> bool:
    return name.lower().endswith(ENDINGS)


def _parts_of(file: File) -> dict[str, File]:
    wanted = [part for part in archives.open_archive(file).infolist() if _is_wanted(part.filename)]
    if not any(part.filename.lower().endswith((".pjn", ".dp")) for part in wanted):
        return {}
    if sum(part.file_size for part in wanted) > limits.PROJECTION_BYTES:
        problem = f"its tables unpack to more than the limit of {limits.PROJECTION_BYTES // 10**6} MB"
        raise HivcalError(problem, file=file.path)
    parts: dict[str, File] = {}
    for member in archives.members(file, _is_wanted):
        ending = next(ending for ending in ENDINGS if member.path.lower().endswith(ending))
        if parts.setdefault(ending, member) is not member and ending != ".xml":
            raise HivcalError(f"holds several {ending} files", fix="Import one projection at a time.", file=file.path)
    if not {".pjn", ".dp"} <= set(parts):
        raise HivcalError("lacks its .PJN or its .DP", fix="Save the projection again in Spectrum.", file=file.path)
    return parts


def read(projections: list[dict[str, File]], reading: Reading) -> None:
    if len(projections) > 1 and not reading.request.area:
        areas = ", ".join(_area(parts) or parts[".dp"].stem for parts in projections)
        fix = "Pick one region with --area, or ask for the national PJNZ, which Spectrum makes by aggregating them."
        raise HivcalError(f"holds {len(projections)} projections ({areas})", fix=fix, file=reading.file.path)
    for parts in projections:
        _read_projection(parts, reading)


def _area(parts: dict[str, File]) -> str:
    if ".pjn" not in parts:
        return ""
    area = Blocks(parts[".pjn"]).value("Projection Parameters - Subnational Region Name2", default="0")
    return "" if area == "0" else area


def _read_projection(parts: dict[str, File], reading: Reading) -> None:
    area = _area(parts)
    if ".pjn" in parts and not reading.wants_country(Blocks(parts[".pjn"]).value("Projection Parameters")):
        reading.left_out.count(OTHER_COUNTRY)
        return
    if area and not reading.request.area:
        reading.only_area = area
    elif reading.site_in(area, code=area.rpartition("_")[2]) is None:  # regions are named as in SOUTH_Maputo Cidade
        return
    projection = Projection(Blocks(parts[".dp"]), area)
    if ".pjn" not in parts:
        country = projection.tables.value("EPPCountryName", default="")
        if country_code(country) and not reading.wants_country(country):
            reading.left_out.count(OTHER_COUNTRY)
            return
        reading.warn("is only the tables of a projection. Its whole PJNZ has its area and more of its surveys")

    resources = Blocks(parts[".rn"]) if ".rn" in parts else None
    records.read(projection, resources, reading)
    if "_surv.csv" in parts:
        surveillance.read(parts, projection, reading)
    if ".hv" in parts:
        goals.read(Blocks(parts[".hv"]), reading, projection.source)
    surveys.read(projection, reading)
    outputs.read(projection, reading, counted=treatment.read(projection, reading))
    services.read(projection, resources, reading)
    unread.count(projection.tables, reading)
