"""The thresholds and sizes of the search for a sensor model."""

from simdm_exp.methods._outliers import OUTLYING

# The rule
SIGNIFICANT = 3.0  # standard errors, in a paired test of the held-out readings
MATERIAL = 0.1  # the fall of their mean absolute residual, as a share of what remains
SCREENING_MARGIN = 0.07  # by which a cheap trial may fall short, and still lead to a costly one
MATERIAL_IF_FLEXIBLE = 0.2  # for a part with many parameters, which takes up any error of A
MATERIAL_IF_OVERRULING = 0.5  # for a curve that contradicts a known zero or a physical law
PASSES = 3  # over all parts, since one fault can hide another

# The solves that predict held-out readings
FOLDS = 4  # each reading is predicted by a solve without its quarter
ENOUGH_HELD_OUT = 512  # readings, with which one fold can speak for all
# Such a solve must converge, or a needless part wins by standing in for its missing steps.
TOLERANCE, MOST_STEPS = 0.002, 100  # the share of the objective that a last step may still gain
NOISE_LEVELS = (0.05, 0.2, 0.8)  # to choose from, as shares of a typical reading's deviation
DENOISER_LEVELS = (0.25, 0.2, 0.16, 0.13, 0.1, 0.08, 0.065, 0.05)  # in pixels that span 2
DATA_STEPS = 8  # of conjugate gradients, between two denoisings
FEWEST_LEVELS = 8  # with fewer distinct values, no fault can be told from rounding
MOST_JUDGED = 4  # vectors of one sensor that a curve is tried on

# The parts
OUTLIER_RESIDUALS = (10 * OUTLYING, 3 * OUTLYING, OUTLYING)  # each step down is tested
# A gap in the largest residuals, over its expected size, that chance leaves 1 time in 400.
TAIL_GAP = 6.0
MOST_OUTLIERS = 0.05  # of the readings; more are no accidents
CROWDED_ERROR = 0.15  # of the picture's variance, if there are that many; none at half as many
DRIFT_DEGREES = (1, 5)  # of the polynomial in time
MOST_DRIFT = 0.5  # of the source's mean power
LEAST_LAG, MOST_LAG = 0.01, 0.5  # beyond half, a reading belongs to the pattern beside it
CELL_SPREAD = 0.05  # the prior deviation of a cell's gain, or of its offset over a typical reading
FEWEST_CELLS, FEWEST_VIEWS = 8, 4  # of a detector that is read again and again
BEND_PIECES = 6  # of the broken line that tells whether a curve is worth proposing

# The link behind a transform, by the diffusion prior's likelihood
FITTING_ROUNDS = 3  # of the Gaussian model's curve; with more, texture passes for noise
CURVES_DRAWN, OWN_SHARE = 24, 0.25  # from that model's posterior, and the share of its own curve
# A share of its usual tempering, since curves that the prior will weigh should differ more.
PROPOSAL_TEMPERING = 0.4
# The power of the prior's likelihood, which is estimated from one draw of noise.
PRIOR_TEMPERING = 0.5
CHANCE_NATS, CHANCE_NATS_EACH = 5.0, 0.01  # what curves gain on a straight sensor, and per reading
FEWEST_DISTINCT = 4.0  # the perplexity of the readings' values, below which they support no curve
POINT_MASS = 8  # a value this many times as frequent as both its neighbours together is not scored

# A kernel's variants
TRIAL_SIDE, TRIAL_REACH = 72, 16  # pixels: frames are cropped or binned to these for a comparison
TRIAL_FOLDS = 2
BLOCK = 4  # pixels a side that are held out together, since any kernel predicts a lone one
NEGLIGIBLE = 1e-5  # of a kernel's weight, which may be cut from around it
LEAST_ASYMMETRY = 0.05  # of its energy, which must change when it is turned
COMPACT = 0.25  # the share of its second moment that rolling must leave, to be worth trying
