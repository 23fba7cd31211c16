"""Population labels, such as `women non_fsw hiv_positive`, as sets of cells and HIV statuses."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hivcal.errors import HivcalError, unknown

NEGATIVE = frozenset({"negative"})
UNDIAGNOSED = frozenset({"undiagnosed"})
DIAGNOSED_UNTREATED = frozenset({"diagnosed_untreated"})
ON_ART = frozenset({"on_art"})
UNTREATED = UNDIAGNOSED | DIAGNOSED_UNTREATED
POSITIVE = UNTREATED | ON_ART
ANY_STATUS = NEGATIVE | POSITIVE
MOST_CELLS_LISTED = 12  # beyond this, users are shown only the broader labels


@dataclass(frozen=True)
class Population:
    cells: frozenset[int]
    statuses: frozenset[str] = ANY_STATUS
    stage: str = ""  # of untreated HIV, or any
    subgroup: str = ""  # a part of its cells that the model counts apart, such as pregnant women

    def __and__(self, other: Population) -> Population:
        stage, subgroup = self.stage or other.stage, self.subgroup or other.subgroup
        if other.stage not in ("", stage) or other.subgroup not in ("", subgroup):
            return Population(frozenset())
        return Population(self.cells & other.cells, self.statuses & other.statuses, stage, subgroup)

    def __le__(self, other: Population) -> bool:
        is_as_narrow = other.stage in ("", self.stage) and other.subgroup in ("", self.subgroup)
        return self.cells <= other.cells and self.statuses <= other.statuses and is_as_narrow

    def __bool__(self) -> bool:
        return bool(self.cells and self.statuses)


def count_among(subgroup: str, count: str) -> str:
    """What a model calls the part of a count that is in a subgroup."""
    return f"{count}_among_{subgroup}" if subgroup else count


class Populations:
    """A model's labels. Each label of cells or of HIV status has a complement too, such as `non_fsw`."""

    def __init__(
        self,
        cells: Sequence[str],
        labels: Mapping[str, Sequence[str]],
        has_diagnosis: bool,
        stages: Sequence[str] = (),
        subgroups: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        numbers = {cell: number for number, cell in enumerate(cells)}
        everyone = frozenset(range(len(cells)))
        members = {"all": cells, **labels, **{cell: [cell] for cell in cells}}
        self.labels = {
            label: Population(frozenset(map(numbers.__getitem__, names))) for label, names in members.items()
        }
        self._complements = {f"non_{label}": Population(everyone - them.cells) for label, them in self.labels.items()}
        statuses = {"hiv_negative": NEGATIVE, "hiv_positive": POSITIVE, "on_art": ON_ART}
        if has_diagnosis:
            statuses |= {"undiagnosed": UNDIAGNOSED, "diagnosed": POSITIVE - UNDIAGNOSED}
            statuses |= {"diagnosed_untreated": DIAGNOSED_UNTREATED}
        self.labels |= {label: Population(everyone, status) for label, status in statuses.items()}
        self._complements |= {
            f"non_{label}": Population(everyone, ANY_STATUS - these) for label, these in statuses.items()
        }
        self.labels.setdefault("untreated", Population(everyone, UNTREATED))
        for stage in stages:
            if stage in self.labels:
                raise HivcalError(f"the stage {stage!r} has the name of a population", fix="Rename the stage.")
            self.labels[stage] = Population(everyone, UNTREATED, stage)
        for name, names in (subgroups or {}).items():
            if name in self.labels:
                raise HivcalError(f"there is already a population {name!r}", fix="Give the subgroup another name.")
            self.labels[name] = Population(frozenset(map(numbers.__getitem__, names)), subgroup=name)
        self.listed = [label for label in self.labels if len(cells) <= MOST_CELLS_LISTED or label not in numbers]

    def __getitem__(self, text: str) -> Population:
        """The people who have every one of these labels."""
        population = self.labels["all"]
        for label in text.split():
            if label not in self.labels and label not in self._complements:
                raise unknown("population", label, self.listed)
            population &= self.labels[label] if label in self.labels else self._complements[label]
        if not population:
            raise HivcalError(f"nobody is in the population {text!r}", fix="Labels are intersected: remove one.")
        return population
