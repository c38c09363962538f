"""Every constant of the forecast, with its reason."""

# Cleaning. Each step must earn its place by a better forecast from the series' own past.
CLEANING_LEVEL = 0.01  # the chance that a step acts on data that do not need it
CLEANING_LAGS = 3  # own lags in that forecast: enough for a resonance, too few to mimic a trend
LEAST_GAIN = 0.02  # nats a row, for a log; below it one is nearly straight, or spoils exact laws
SPIKE = 5.0  # robust SDs from the neighbours' median, which Gaussian noise all but never reaches
MOST_SPIKES = 0.03  # of the rows; more are the signal itself, as in rain
SHORTEST_TREND = 8  # rows in a period; anything faster is dynamics
LEAST_TREND = 0.25  # of the variance of the rest; the own lags take care of a smaller one
STEEPEST_REST = 3.0  # fall in power from one octave above the trend to the next; AR(1) has 2
FEWEST_FOR_SPECTRUM = 50  # rows of a trial; a shorter one has a level and a slope, and no more
FEWEST_FOR_SIZES = 30  # rows of a trial; in a shorter one, a response's size takes in the dynamics
MOST_CYCLES = 24  # spectral lines, enough for a sharp daily shape and a weekly one

# Lags. Short records and trials get fewer of each.
NEAR = 5  # lags at which every shape of every series is a candidate
FAR = 50  # lags searched under max_lag="auto", in the shapes of `FAR_SHAPES`
OWN = 8  # own lags that always enter, so that no source earns by echoing the target's past

# The prior weight of each kind of link. They sum to 1, and share out the level of a source's test.
SHAPES = ("straight", "news", "square", "dip", "wave", "shock")
SHAPE_WEIGHTS = (0.52, 0.06, 0.04, 0.01, 0.01, 0.01)  # each spread over the near lags as 1 / lag
FAR_SHAPES = 3  # the first of `SHAPES`
FAR_WEIGHT = 0.06
PRODUCT_WEIGHT = 0.04
CURVE_WEIGHT = 0.06  # all shapes of one lag together
LAGS_WEIGHT = 0.15  # the first 2, 3, ... straight lags together
CHOSEN_WEIGHT = 0.04  # all the terms that selection chose, together
MARGIN = 1.25  # on each p-value, since the same rows chose the rest of the forecast
KNOTS = (-1.5, -0.75, 0.0, 0.75, 1.5)  # in SDs; hinges that refine a series once it is chosen
N_SHAPES = len(SHAPES) + len(KNOTS)

# Selection. A term must earn a chi-square of TERM_COST + SURPRISE ln(best weight / its weight), and
# a new source SURPRISE ln(number of series) more. Bonferroni's rule would have 2: entry is easier
# than significance, since a true driver left out does more harm than a false one let in.
TERM_COST = 5.5
SURPRISE = 1.5
SPELL = 20  # rows over which volatility is judged
CALM = 1.3  # up to this, spells of large errors do not tempt selection enough to need a second fit
LAG_COST = 11.0  # a chi-square at 0.001, which a second lag must reach to be reported
MOST_TERMS = 48  # beyond the forced ones; bounds the time on dense, collinear recordings
FEWEST_ROWS = 20  # fewer allow no test
RELATED = 4.0  # SDs of a correlation by which one series could explain another away
ANCHORS = 6  # the strongest chosen variables, which are tried in products and hinges

# Noise-free systems. Any misfit is significant there, so tests pretend that the target has noise.
FLOOR = 0.03  # of the target's typical step
FLOOR_WHEN_SMOOTH = 0.15  # or of its own autoregression's error, as oversampled series need
FLOOR_OVER_ERROR = 10.0  # but at most this many forecast errors, so an exact law stays exact
ROUNDING = 1e-10  # of a sum of squares; what the normal equations cannot resolve

# Direction. The most effect that a link lends to its reverse, in nats for each share of variance.
DETRENDING_LEAK = 1.5  # times the trend's cutoff; simulated one-way links lend 1.0 to 1.3
SENSOR_LEAK = 0.08  # times the target's squared memory; noisy sensors and rivers lend up to 0.06
DRIFT_STEPS = 32  # the forecast as a measure allows for that only in memory that lasts so long
