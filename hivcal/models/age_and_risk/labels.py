"""The names of cells and of populations."""

from collections.abc import Iterable, Sequence

from hivcal.models.age_and_risk import structure as s


def active_cells(groups: Iterable[str]) -> list[str]:
    return [f"{group}_{age}" for group in groups for age in s.AGE_NAMES]


def inactive_cells(groups: Iterable[str]) -> list[str]:
    return [f"{group}_not_yet_active" for group in groups]


def populations(groups: Sequence[str]) -> dict[str, list[str]]:
    """The labels of FSW, clients and MSM leave out those who aren't yet sexually active. All others include them."""

    def whole(these: Sequence[str]) -> list[str]:
        return [*active_cells(these), *inactive_cells(these)]

    fsw, general = (
        [group for group in groups if group.startswith("fsw")],
        [groups[i] for i in (s.LOW_WOMEN, s.MID_WOMEN, s.LOW_MEN, s.MID_MEN)],
    )
    labels = {"women": whole([*groups[: s.FSW], *fsw]), "men": whole(groups[s.LOW_MEN : s.GROUPS])}
    labels |= {group: whole([group]) for group in general} | {"fsw": active_cells(fsw)}
    labels |= {group: active_cells([group]) for group in groups if group not in labels}
    labels |= {"msm": active_cells(["msmw", "msme"]), "clients_and_msm": active_cells(["clients", "msmw", "msme"])}
    labels |= {"lower_risk": whole(general[::2]), "intermediate": whole(general[1::2])}
    for band, (first, last) in s.AGE_BANDS.items():
        labels[band] = [f"{group}_{age}" for group in groups for age in s.AGE_NAMES[first:last]]
        labels[band] += inactive_cells(groups) * (first == 0)
    return labels
