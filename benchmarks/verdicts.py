"""Part of `make truth`: how often the check of fit is right, and how often intervals cover under correlated noise.

python -m benchmarks.verdicts [--data-sets N] [--seed N]
"""

import sys
from pathlib import Path

import click
import numpy as np
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import simulated_misfits as simulated

FACTOR = 1.5
NOISES = ((0.0, False), (0.0, True), (0.1, True), (0.2, True))  # the true sd, and whether survey error is on
LEAST_CAUGHT, MOST_REJECTED, COVERAGES = 0.9, 0.05, (0.9, 0.99)


def rejections(design: simulated.Design, fault: str | None, data_sets: int, rng: np.random.Generator) -> list[int]:
    """For each of the noises. The model is too low in half of the data sets, and too high in the rest."""
    factors = np.resize([FACTOR, 1 / FACTOR], data_sets)
    return [
        sum(not simulated.judged(design, rng, sd, fault, factor, is_on).fits_data for factor in factors)
        for sd, is_on in NOISES
    ]


def check_of_fit(data_sets: int, rng: np.random.Generator) -> bool:
    headings = [f"Noise {sd:g}" if is_on else "No survey error" for sd, is_on in NOISES]
    print("| Data | The model is wrong in |", " | ".join(headings), "|")
    right, wrong = [], []
    for name, design in simulated.DESIGNS.items():
        for fault in None, *design.faults:
            counts = rejections(design, fault, data_sets, rng)
            (wrong if fault else right).extend(counts)
            print(
                f"| {name} | {fault or 'nothing'} |", " | ".join(f"{n} of {data_sets}" for n in counts), "|", flush=True
            )
    print(f"Wrong models caught: {sum(wrong)} of {len(wrong) * data_sets}.")
    print(f"Right models rejected: {sum(right)} of {len(right) * data_sets}.")
    return bool(np.mean(wrong) >= LEAST_CAUGHT * data_sets and np.mean(right) <= MOST_REJECTED * data_sets)


def coverage(data_sets: int, rng: np.random.Generator) -> bool:
    shares = {}
    for declared in 0, 10:
        found = np.array([simulated.covered(rng, 0.2, 10, declared) for _ in range(data_sets)])
        shares[declared] = found.mean()
        print(f"Noise that lasts 10 years, declared as {declared}: 95% intervals hold {found.sum()} of {found.size}.")
    return bool(COVERAGES[0] <= shares[10] <= COVERAGES[1])


@click.command()
@click.option("--data-sets", default=20, show_default=True, help="For each count. Coverage has ten times as many.")
@click.option("--seed", default=1, show_default=True)
def main(data_sets: int, seed: int) -> None:
    rng = np.random.default_rng(seed)
    with threadpool_limits(1):
        passes = [check_of_fit(data_sets, rng), coverage(10 * data_sets, rng)]
    sys.exit(0 if all(passes) else 1)


if __name__ == "__main__":
    main()
