"""The most that one visitor may ask of a server that others share. The library has no such caps."""

SIMULATED_VALUES = 5_000_000
SUBSTEPS = 40_000_000
PATHS = 2000
LAG = 1000
LIKELIHOOD_PAIRS = 200_000
BOOTSTRAP_SUBSTEPS = 200_000_000
DRAWS = 2000
DRAW_STEPS = 20_000
STUDY_SUBSTEPS = 4_000_000
SEARCH_SECONDS = 300
SAVED_MEGABYTES = 5
INPUT_ROWS = 100_000

# Simulated and example data sets are kept for all visitors, up to this many values in all.
SHARED_VALUES = 12_000_000
# What is kept with a data set weighs about this many values, however short it is.
LEAST_WEIGHT = 400_000
