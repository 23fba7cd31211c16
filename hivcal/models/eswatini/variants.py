"""Where the authors' released code differs from their paper. Each is an option, and off follows the paper.

The engine's `euler_steps` and `overshooting_splines` are two more. The other differences are values in the priors.
"""

import numpy as np

from hivcal.lanes import Number, Record, exp, kernel, maximum, where

OPTIONS = dict.fromkeys(
    [
        "clients_halve_repeat_partners",
        "casual_balanced_by_mens_sizes",
        "repeat_clients_uncorrected",
        "mixing_exponentiated_twice",
        "turnover_corner",
        "entry_ratio_of_both_risks",
        "anal_ratio_over_insertive",
        "negative_states_fail",
    ],
    False,
)
MONTH = 1 / 12


@kernel
def either(option: Number, released: Number, paper: Number) -> Number:
    """`where`, in a form that also serves NumPy arrays."""
    return option * released + (1 - option) * paper


@kernel
def unique_repeat_clients(p: Record) -> Number:
    """Of those reported: a third of FSW are taken to have counted visits (A.21)."""
    return either(p.repeat_clients_uncorrected, 1.0, 2 / 3 + 1 / (3 * p.acts_repeat * MONTH))


@kernel
def current_repeat_partners_of_clients(p: Record) -> Number:
    """For each repeat client that FSW report (A.20)."""
    return either(p.clients_halve_repeat_partners, 0.5, p.duration_repeat / (p.duration_repeat + MONTH))


@kernel
def casual_weight(p: Record, women: Number, men: Number) -> Number:
    """The size by which a women's group counts when casual partnerships are balanced."""
    return either(p.casual_balanced_by_mens_sizes, men, women)


@kernel
def balancing_partners(p: Record, needed: Number) -> Number:
    """In 2% of the prior, men have too many casual partners without the medium group."""
    return where(p.casual_balanced_by_mens_sizes > 0, needed, maximum(needed, 0.0))


@kernel
def mixing_odds(p: Record, preference: Number) -> Number:
    return exp(either(p.mixing_exponentiated_twice, exp(preference), preference))


@kernel
def exit_to_medium(p: Record, sampled: Number, corner: Number) -> Number:
    return either(p.turnover_corner, corner, sampled)


@kernel
def entry_base(p: Record, lower_risk: Number, higher_risk: Number) -> Number:
    return either(p.entry_ratio_of_both_risks, lower_risk + higher_risk, lower_risk)


@kernel
def receptive_anal_ratio(p: Record) -> Number:
    """Over an insertive act."""
    return p.beta_ratio_receptive_anal * either(p.anal_ratio_over_insertive, 1.0, p.beta_ratio_receptive_vaginal)


@kernel
def failure(p: Record, least_state: Number) -> Number:
    """NaN if the draw is to fail, and otherwise 0."""
    return where((p.negative_states_fail > 0) & (least_state < 0), np.nan, 0.0)
