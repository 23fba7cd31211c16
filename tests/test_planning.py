"""The rule for what is reused, resumed, repaired, replaced or refused."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hivcal.store.planning import Refuse, Repair, Replace, Resume, Reuse, Stored, Wanted, plan

SAME, EDITED = {"priors": "a", "seed": "1"}, {"priors": "b", "seed": "1"}
PROTECTED, OLD = {"is_protected": True}, {"is_protected": True, "code": "old"}
BROKEN, HALF, FORCE = {"damaged": ("x",)}, {"is_complete": False}, {"may_replace": True, "must_redo": True}


@pytest.mark.parametrize(
    ("stored", "wanted", "expected"),
    [
        ({}, {}, Reuse()),
        (OLD, {}, Reuse(is_of_other_code=True)),
        (OLD, {"may_replace": True}, Reuse(is_of_other_code=True)),
        ({"code": "old"}, {}, Replace()),
        (PROTECTED, FORCE, Replace()),
        ({}, {"made_from": EDITED}, Replace(("priors",))),
        ({}, {"made_from": {"seed": "1"}}, Replace(("priors",))),
        (PROTECTED, {"made_from": EDITED}, Refuse(("priors",))),
        (PROTECTED, {"made_from": SAME | {"costs": "c"}}, Refuse(("costs",))),
        (PROTECTED, FORCE | {"made_from": EDITED}, Replace(("priors",))),
        (PROTECTED | HALF, {}, Resume()),
        (OLD | HALF, {}, Replace()),
        (OLD | HALF | {"takes_other_code": True}, {}, Resume()),
        (OLD | HALF | {"takes_other_code": True}, {"may_replace": True}, Replace()),
        (PROTECTED | HALF | {"has_dependants": True}, {}, Refuse()),
        (PROTECTED | BROKEN | {"has_dependants": True}, {}, Repair(("x",))),
        (OLD | BROKEN, {}, Replace()),
        (OLD | BROKEN | {"has_dependants": True}, {}, Refuse(damaged=("x",))),
    ],
)
def test_the_plan(stored, wanted, expected):
    usual = {"made_from": SAME, "code": "new"}
    assert plan(Stored(**usual | stored), Wanted(**usual | wanted)) == expected


INPUTS, CODE, FLAG = st.sampled_from([SAME, EDITED, {}]), st.sampled_from(["old", "new"]), st.booleans()
FLAGS = dict.fromkeys(["is_complete", "is_protected", "has_dependants", "takes_other_code"], FLAG)


@given(
    st.builds(Stored, made_from=INPUTS, code=CODE, damaged=st.sampled_from([(), ("x",)]), **FLAGS),
    st.builds(Wanted, made_from=INPUTS, code=CODE, may_replace=FLAG),
)
def test_no_plan_builds_on_other_inputs_or_loses_what_is_protected(stored, wanted):
    decided = plan(stored, wanted)
    if stored.made_from != wanted.made_from:
        assert isinstance(decided, Replace if wanted.may_replace or not stored.is_protected else Refuse)
    if isinstance(decided, Reuse):
        assert stored.is_complete and not stored.damaged
    if isinstance(decided, Resume | Repair):
        assert stored.code == wanted.code or stored.takes_other_code
    assert not (wanted.may_replace and isinstance(decided, Refuse))
