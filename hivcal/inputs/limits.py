"""Limits on input, far above real use, so that a slip gets a quick error instead of an endless run."""

FILE_BYTES = 500_000_000
PROJECTION_BYTES = 100_000_000  # the tables of a Spectrum file, unpacked
TOML_BYTES = 1_000_000
TABLE_ROWS = 1_000_000
TABLE_CELLS = 200_000_000
ARCHIVE_MEMBERS = 10_000
KNOTS = 2_000  # in all of a study's series
TARGETS = 20_000  # after ranges of years are written out
GROUPS, AGE_BANDS, PARTNERSHIPS = 100, 86, 400  # of the general model. Ages 15 to 100 are 86 single years
FIRST_YEAR, LAST_YEAR = 1900, 2200
OUTPUT_YEARS = 5_000
OUTPUT_ROWS = 500_000_000
SHORTEST_STEP, LONGEST_STEP = 1 / 4096, 1.0
DRAWS = 100_000_000_000
SIZE = 100_000
RELATION_CHARACTERS = 1_000
TEMPLATE_SCENARIOS = 1_000
SCENARIO_VARIANTS = 1_000
SCENARIO_SAMPLES = 100  # for each set
WORKERS = 10_000
