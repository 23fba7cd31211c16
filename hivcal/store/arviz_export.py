"""A run in the layout that ArviZ reads."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hivcal.errors import HivcalError
from hivcal.store import disk

if TYPE_CHECKING:
    from hivcal.store.run import Run

INSTALL = "Install it with: pip install 'hivcal[arviz]'"
SIGNATURE = "inference_library"
BY_TARGET = {"log_likelihood": "log_likelihood", "posterior_predictive": "predicted"}  # each group's column
ABOUT_TARGETS = ("indicator", "population", "versus", "year", "site")


def to_arviz(run: Run) -> Any:
    """An `xarray.DataTree`. The sets are one chain, in random order."""
    try:
        import xarray
    except ImportError:
        raise HivcalError("exporting to ArviZ needs xarray", fix=INSTALL) from None
    run.require_posterior()
    sets = {"chain": [0], "draw": run.posterior.draw.to_numpy()}
    posterior = {name: (tuple(sets), run.posterior[name].to_numpy()[None]) for name in run.parameters.parameter}
    groups = {"posterior": xarray.Dataset(posterior, sets)}
    if run.has("survey_error_draws"):
        errors = run.table("survey_error_draws")
        errors["error_site"] = errors.subject + ": " + errors.site
        for kind, rows in errors.groupby("kind"):
            dimension = "error_site" if kind == "offset" else "error_group"
            wide = rows.pivot(index="draw", columns=dimension, values="value").loc[sets["draw"]]
            labels = {f"{kind}_of": wide.columns.to_numpy(str)}
            groups["posterior"][f"survey_{kind}"] = xarray.DataArray(wide.to_numpy()[None], sets | labels)
    if run.has("log_likelihood"):
        table = run.table("log_likelihood")
        rows = run.targets.loc[table.target.unique()]
        about = {name: ("target", rows[name].to_numpy(float if name == "year" else str)) for name in ABOUT_TARGETS}
        if "from_year" in rows and rows.from_year.notna().any():
            about["from_year"] = ("target", rows.from_year.to_numpy(float))
        targets = {"target": rows.index.to_numpy()} | about
        for group, column in BY_TARGET.items():
            values = table[column].to_numpy().reshape(1, -1, len(rows))
            groups[group] = xarray.Dataset({"estimate": (("chain", "draw", "target"), values)}, sets | targets)
        groups["observed_data"] = xarray.Dataset({"estimate": ("target", rows.estimate.to_numpy())}, targets)
    tree = xarray.DataTree.from_dict(groups)
    tree.attrs = {SIGNATURE: "hivcal", "inference_library_version": run.record.version, "study": run.record.study}
    return tree


def write_netcdf(run: Run, path: str | PathLike[str]) -> None:
    """It replaces only an earlier export."""
    tree, path = to_arviz(run), Path(path)
    try:
        import h5netcdf
    except ImportError:
        raise HivcalError("writing NetCDF needs h5netcdf", fix=INSTALL) from None
    if path.exists():
        try:
            with h5netcdf.File(path) as file:
                is_ours = file.attrs.get(SIGNATURE) == "hivcal"
        except OSError:
            is_ours = False
        if not is_ours:
            raise HivcalError("is in the way, and hivcal didn't write it", fix="Choose another name.", file=path)
    with disk.atomically(path) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf")
