"""Every number that bears on which sensor model is chosen."""

FOLDS = 4  # of cross-validation: each reading is predicted by a solve without its quarter
# Such a solve must converge, or a needless part wins by standing in for its missing steps.
TOLERANCE, MOST_STEPS = 0.002, 100  # the share of the objective that a last step may still gain
NOISE_LEVELS = (0.05, 0.2, 0.8)  # to choose from, as shares of a typical reading's deviation
FEWEST_LEVELS = 8  # with fewer distinct values, readings are intervals, which it cannot take

SIGNIFICANT = 3.0  # standard errors, in a paired test of the misses
MATERIAL = 0.1  # the fall of the mean absolute miss, as a share of what remains
PASSES = 3  # over all parts, since one fault can hide another

WILD_MISSES = (50.0, 15.0, 5.0)  # in robust deviations; each step down must earn its place
MOST_WILD = 0.05  # of the readings; more are no accidents
DRIFT_DEGREES = (1, 5)  # of the polynomial in time
MOST_DRIFT = 0.5  # of the source's mean power
MOST_LAG = 0.5  # beyond this share, a reading belongs to the pattern before
