"""The choices in building a graph. Light to import, so that the command line can offer them."""

SOURCES = ("ratings", "factors", "features", "edges")
DISTANCES = ("choices", "d1", "d2")
HAVERSINE = "haversine"
WEIGHTINGS = ("inverse", "gaussian", "exponential", "unit")
SEARCHES = ("auto", "exact", "approximate")
MAX_NEIGHBOURS = 1000
