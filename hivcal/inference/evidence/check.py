"""Checks a population's modes and evidence, and corrects its division among the modes."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hivcal.inference.control import Evaluator
from hivcal.inference.evidence.comparison import EvidenceCheck, best_of
from hivcal.inference.evidence.lost_modes import ModeSearch, find_lost_modes
from hivcal.inference.evidence.masses import PRECISE_ENOUGH, PRECISE_ENOUGH_FOR_SEEDS, Masses, estimate_masses
from hivcal.inference.geometry.modes import FEWEST_IN_A_MODE, Modes, find_modes
from hivcal.inference.kernels.kernel import Ensemble
from hivcal.inference.kernels.mixing import Adaptation
from hivcal.inference.particles import Particles, distinct_rows
from hivcal.inference.smc.population import ParticlePopulation
from hivcal.inputs.study.settings import PopulationSettings

MOST_ROUNDS = 4
WORTH_ANOTHER_SEARCH = 0.1  # a share in new modes. Less may be mere tails, as in the funnel of `site-effects-12`
SAME_SHARES = 0.015  # particles that are divided among the modes this nearly rightly are left alone
LEAST_SHARE = 0.001  # of a mode that must have particles. A far one this small still widens an sd


def check_modes_and_evidence(
    evaluator: Evaluator,
    population: ParticlePopulation,
    adaptation: Adaptation,
    earlier: EvidenceCheck | None,
    settings: PopulationSettings,
    rng: np.random.Generator,
) -> tuple[EvidenceCheck, ParticlePopulation, Adaptation]:
    """The population is another one only if its modes' shares had to be corrected."""
    search = earlier.search if earlier else ModeSearch()
    seeds: list[Particles] = []
    if search.is_unfinished:
        search, seeds = find_lost_modes(evaluator, population, search, adaptation.switches, settings, rng)
    pool = _with_seeds(population, seeds, search, adaptation.switches)
    enough = PRECISE_ENOUGH_FOR_SEEDS if seeds else PRECISE_ENOUGH
    bridged, adaptation = estimate_masses(evaluator, pool, adaptation, enough, rng)

    modes, particles = pool.modes, population.particles
    shares, errors = _shares(population, modes)
    claimed = _claimed(population, shares, errors, earlier)
    best = best_of(claimed, bridged)
    lost_share = float(best.shares[_are_lacking(particles, modes)].sum()) if seeds else 0.0
    if lost_share < WORTH_ANOTHER_SEARCH:
        search = replace(search, is_unfinished=False)
    earlier_lost_share = earlier.lost_share if earlier else 0.0
    check = EvidenceCheck(
        modes,
        search,
        lost_share + (1 - lost_share) * earlier_lost_share,
        earlier.path_log_evidence if earlier else claimed.log_evidence.value,
        claimed,
        bridged,
        best,
        earlier.rounds + 1 if earlier else 1,
    )
    is_starved = (best.shares > LEAST_SHARE) & (shares < best.shares / 2)
    if bridged.is_usable and (max(abs(shares - best.shares).max(), errors.max()) > SAME_SHARES or is_starved.any()):
        population = _rebalanced(population, pool, best.shares, rng)
    return replace(check, is_final=_is_final(check, pool.particles[len(particles) :])), population, adaptation


def _with_seeds(
    population: ParticlePopulation, seeds: list[Particles], search: ModeSearch, switches: np.ndarray
) -> Ensemble:
    """The population's particles, and then the seed particles."""
    pool = Particles.join([population.particles, *seeds])
    own = population.ensemble(find_modes(pool.z, switches, search.optima))
    halves = np.concatenate([own.is_first_half, *(np.arange(len(lot)) % 2 == 0 for lot in seeds)])
    return replace(own, particles=pool, is_first_half=halves)


def _is_final(check: EvidenceCheck, seeds: Particles) -> bool:
    if check.rounds >= MOST_ROUNDS or (check.rounds > 1 and not check.bridged.is_usable):
        return True
    # A crowd of seed particles can make a mode of a mere tail, so one that matters must be seen again without them.
    seeded_shares = check.best.shares[np.unique(check.modes.of(seeds.z))]
    is_seen_without_seeds = not (seeded_shares > SAME_SHARES).any()
    return check.is_agreed and check.is_precise and is_seen_without_seeds and not check.search.is_unfinished


def _are_lacking(particles: Particles, modes: Modes) -> np.ndarray:
    return np.bincount(modes.of(particles.z[distinct_rows(particles.z)]), minlength=len(modes)) < FEWEST_IN_A_MODE


def _shares(population: ParticlePopulation, modes: Modes) -> tuple[np.ndarray, np.ndarray]:
    """Each mode's share of the particles, and its standard error from the replicates."""
    labels = modes.of(population.particles.z)
    by_replicate = population.rows_by_replicate()
    shares = np.array([np.bincount(labels[rows], minlength=len(modes)) / len(rows) for rows in by_replicate])
    return shares.mean(axis=0), shares.std(axis=0) / math.sqrt(max(len(shares) - 1, 1))


def _claimed(
    population: ParticlePopulation, shares: np.ndarray, errors: np.ndarray, earlier: EvidenceCheck | None
) -> Masses:
    """What the population stands for: its path's estimate at first, and after that the best that is known."""
    if not earlier:
        return Masses(population.log_mass, shares, errors)
    # Replicates that were given the same shares no longer show those shares' error.
    errors = np.maximum(errors, np.minimum(earlier.best.share_errors.max(), np.minimum(shares, 1 - shares)))
    return Masses(earlier.best.log_evidence, shares, errors)


def _rebalanced(
    population: ParticlePopulation, pool: Ensemble, shares: np.ndarray, rng: np.random.Generator
) -> ParticlePopulation:
    """Each replicate gets these shares. It keeps what it can of its own, and makes up the rest from the pool."""
    labels, chosen = pool.modes.of(pool.particles.z), []
    for own in map(rng.permutation, population.rows_by_replicate()):
        ends = np.floor(np.cumsum(shares) / shares.sum() * len(own) + rng.random()).clip(max=len(own)).astype(int)
        rows = []
        for mode, count in enumerate(np.diff(ends, prepend=0)):
            kept = own[labels[own] == mode][:count]
            rows += [kept, rng.choice(np.flatnonzero(labels == mode), count - len(kept))]
        chosen.append(rng.permutation(np.concatenate(rows)))
    return replace(population, particles=pool.particles[np.concatenate(chosen)])
