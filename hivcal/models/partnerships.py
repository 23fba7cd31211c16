"""The risk of infection in a partnership, which the model families share.

With a risk b for each of n acts, and condoms of efficacy e in a share u of them, it is
1 - (1 - b)^(n (1 - u)) (1 - b (1 - e))^(n u). The logs of the two brackets are worked out apart, as they seldom change.
"""

from hivcal.lanes import Number, Table, exp, kernel, log1p

BARE, PROTECTED = range(2)


@kernel
def escape_per_act(risk: Number, condom_efficacy: Number, log_escape: Table) -> None:
    log_escape[BARE], log_escape[PROTECTED] = log1p(-risk), log1p(-(1 - condom_efficacy) * risk)


@kernel
def partnership_risk(log_escape: Table, acts: Number, condom_use: Number) -> Number:
    return 1 - exp(acts * (log_escape[BARE] + condom_use * (log_escape[PROTECTED] - log_escape[BARE])))
