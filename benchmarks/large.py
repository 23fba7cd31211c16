"""A model of 3,024 states, with 5,040 values in its tables."""

import math
import shutil
import tempfile
from itertools import product
from pathlib import Path

from benchmarks.measure import ANY_RESULT, command, report

SOURCE = Path(__file__).with_name("large_model")


def write_study(folder: Path) -> Path:
    study = Path(shutil.copytree(SOURCE, folder / "large", dirs_exist_ok=True))
    tables = {
        "population": lambda year, age: 1e5 * math.exp(0.025 * (year - 1985) - 0.035 * (age - 15)),
        "mortality": lambda year, age: 0.003 * math.exp(0.05 * (age - 15) - 0.01 * (year - 1985)),
    }
    for name, value_of in tables.items():
        cells = product(range(1985, 2020), ("women", "men"), range(15, 51))
        rows = [f"{year},{sex},{age}-{age},{value_of(year, age):.6g}" for year, sex, age in cells]
        (study / f"{name}.csv").write_text("\n".join(["year,sex,age,value", *rows]))
    return study


def compile_and_start(folder: Path) -> None:
    """A search needs the plain build alone. A fit then needs the detailed one too, for its outputs."""
    study = write_study(folder)
    with tempfile.TemporaryDirectory() as cache:

        def seconds(name: str, *options: object) -> float:
            out = "--out", folder / f"large-{name}", "--force"
            return command(name, study, "-n", 8, *options, *out, allowed=ANY_RESULT, HIVCAL_CACHE=cache).seconds

        report("a search that first declares and compiles the model", seconds("sample"), "s", most=60)
        report("a later one, from start to finish", min(seconds("sample") for _ in range(3)), "s", most=3)
        report("a fit that then compiles its detailed build", seconds("fit", "--method", "filter"), "s", most=60)
