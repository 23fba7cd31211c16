"""Data that a team may have entered in Spectrum, for which hivcal has no use. They are counted, so that none vanish."""

from __future__ import annotations

import re

from hivcal.inputs.agencies.reading import Reading
from hivcal.inputs.agencies.spectrum.blocks import FIRST_VALUE, Blocks

UNREAD = "rows that were entered in Spectrum, of a kind that hivcal doesn't read"
BLOCKS = {
    "testing": ("HIVTesting", "Shiny90SurveyData", "Shiny90ProgramData"),
    "known status": ("KnowledgeOfStatusCaseReports", "KnowledgeOfStatusPHIA", "KnowledgeOfStatusDHS"),
    "viral suppression": ("ViralSuppressionClinical", "ViralSuppressionSurveys", "PercVirallySuppressed"),
    "ART by age": ("ARTByAge5YearAG", "ARTByAgeGAMAG"),
    "starts of ART, and losses from it": ("NumNewlyInitART", "PercLostFollowup"),
    "reported diagnoses and deaths": ("CSAVRInputNewDiagnoses", "CSAVRInputAIDSDeaths", "FitIncidenceEditorValues"),
}
POSITIVE = re.compile(r" *[0-9.]*[1-9]")


def count(tables: Blocks, reading: Reading) -> None:
    for what, names in BLOCKS.items():
        rows = [cells for name in names if (block := tables.get(name)) for cells in block.filled_rows]
        reading.left_out.count(UNREAD, what, sum(any(map(POSITIVE.match, cells[FIRST_VALUE:])) for cells in rows))
