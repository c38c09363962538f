"""The numbers that mean the same thing in several parts of the package."""

ROUNDING = 1e-10  # of a value's usual size: above rounding error, and below any real difference
TAIL = 0.05  # on either side of a 90% band
CLEAR = 4.0  # standard errors by which one of many correlations stands out
CLIP = 3.0  # times the usual size, so that a few chance coincidences do not look significant
OUTLIER = 5.0  # SDs, which Gaussian noise all but never reaches
FIRM = 0.8  # the confidence above which a link is firm. The others are tentative
ITERATIONS = 12  # of fits that are repeated in turn, which have settled by then
MOST_VALUES = 2**22  # held at once, which bounds the memory of a task and the wait for Ctrl-C

# Rows.
FEWEST_TO_FIT = 6  # fewer are an error
FEWEST_FOR_RULE = 12  # in fewer, an exact rule may hold by chance
FEWEST_FOR_SPECTRUM = 50  # fewer have a level and a slope, and no more
FEWEST_FOR_LINK = 100  # in fewer, a series may seem unrelated to one that drives it
LEAST_ROWS_LEFT = 0.25  # the share of them that the gaps of a condition must leave to a test
