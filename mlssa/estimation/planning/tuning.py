"""Every number that planning depends on, with its reason.

Work is counted in units of about a nanosecond; see sampling/cost.py.
"""

from typing import NamedTuple

# Sample sizes

# One block of lanes, which costs no more than fewer paths would.
FEWEST_PATHS = 32
# Fewer paths than this bound nothing: their spread is too unsure, and a skew goes unseen.
FEWEST_BOUNDING_PATHS = 8
# A lowest level gets this many paths while they take under this much work. The first pair meets
# what happens on one path in a few hundred, unnoticed; the second makes the mean about normal.
AMPLE_PATHS, UNNOTICED_WORK = 2048, 8e6
FAIR_PATHS, FAIR_WORK = 256, 5e8
# A control's error bar also has the tail that amplified paths showed, so it can stop sooner.
FAIR_CONTROLLED_WORK = 1.5e8
# A ladder has several levels of pairs, so each gets only this share of the unnoticed work.
PAIR_SHARE = 0.1
# A pilot takes this share of the job, since a search runs about ten. Under the least work, Python
# costs more than the paths; beyond the most, the choice no longer improves.
PILOT_SHARE, LEAST_PILOT_WORK, MOST_PILOT_WORK = 0.003, 3e5, 2e7

# Budgets

# A smaller job is over before any pilot could pay for itself.
SMALLEST_JOB_WORTH_PLANNING = 3e7
# Pilots may take this share of what plain paths would, or at least enough for one ladder and one
# control. With the search for rare events, that keeps the default within 1.3 times plain paths.
PLANNING_SHARE, LEAST_PLANNING_WORK = 0.08, 1.2e7
# Once a plan is in hand, looking for a better one may bring the work spent up to this share of it.
IMPROVING_SHARE = 0.3
# For one grid's control weights. Beyond the most, they would take seconds to find.
WEIGHTS_SHARE, LEAST_WEIGHTS_WORK, MOST_WEIGHTS_WORK = 0.03, 2e7, 2e9
# For each part of the search for rare events. Any job can spare the least, for a right error bar.
SEARCH_SHARE, LEAST_SEARCH_WORK, MOST_SEARCH_WORK = 0.05, 5e7, 2e10
# Without amplified paths, a control must allow for losing the whole value, and amplified leaps show
# only their own, poorer control. So if exact paths would be this many times cheaper without the
# allowance, amplified ones may take this share of their work, and this share of the time limit.
PROMISING_CONTROL, CONTROL_SEARCH_SHARE, CONTROL_SEARCH_TIME = 3, 0.3, 0.4
# For the rate equations, where the user asked for leaps and so nothing else will do.
STIFF_SOLVING_WORK = 1e9
# Exact pilots that take more than this are skipped, if leaps can stand in for them.
DEAR_PILOT = 2e8

# Choices

# A pilot's prediction is rough, so the simpler plan stays unless this much is gained.
CLEAR_GAIN = 1.3
# A small pilot misses the rare paths on which a control helps most, so each order gets this edge.
CONTROL_EDGE = 0.9
# A job that proves this many times larger than predicted is planned again.
REPLANNING_FACTOR = 6
# A plan is not given up for plain paths until this share of their work has been spent. Before that,
# one outlier could condemn a good plan, and another round costs little.
TRIAL_SHARE = 0.02
# Leaps that cost this share of an exact path leave little to gain.
DEAREST_USEFUL_LEAP = 1 / 3
# If the longest stable leaps cost over this share, those that are fine enough to couple to an exact
# level cost about as much as it does.
CHEAP_LEAP = 0.01
# Beneath an exact level that was asked for, leaps may cost up to this many exact paths.
DEAREST_LEAP = 2
# An unbiased ladder of unstable leaps is given up at this many times the work of exact paths.
HOPELESS_FACTOR = 100
# A leap that blows up in the first look is cut by this factor, down to this many steps.
RETRY_FACTOR, MOST_RETRIED_STEPS = 4, 1e5
# Room for a few corrections under the limit on a grid's steps.
ROOM_FOR_CORRECTIONS = 64

# Ladders

# The paper finds 3 and 4 best (§4.2). Trying others as well saved nothing on average.
REFINEMENT = 3
# A step's two neighbours can both look worse than it while a third is better (Table 11).
LOOK_AHEAD = 2
# Leaps follow the model once the first correction's √k is under this share of the base level's.
SETTLED_CORRECTION = 0.7
# Eq. 30 needs two corrections, since a single one can be small by accident.
FEWEST_CORRECTIONS = 2
# The fewest paths that check a bias may take this share of the job, or this work, or what those of
# another correction would.
BIAS_CHECK_SHARE, BIAS_CHECK_WORK = 0.1, 2e7
# λ suits the predicted bias. Under the least, the noise of the last correction would fail the bias
# test by itself; beyond the most, too little is left for the noise (Table 13).
LEAST_BIAS_SHARE, MOST_BIAS_SHARE = 0.15, 0.8

# Exact paths with a control

# A pause costs about ten events, so these are a few percent of a path. The bounds are for the
# first try; later ones multiply the pauses by the factor, down to the fewest events between them.
EVENTS_A_PAUSE, FEWEST_PAUSES, MOST_FIRST_PAUSES = 250, 4, 512
PAUSE_FACTOR, FEWEST_EVENTS_A_PAUSE = 4, 10
# The first try has no more pauses than leave this share of the variance, since the laws' curvature
# seldom leaves less. Where that share is not known, it has at most the second number.
AMPLE_ROUGHNESS, EVEN_PAUSES = 1e-4, 64
# More pauses are tried only if the present ones explain this share of the variance that is left.
TELLING_ROUGHNESS = 0.1

# Hybrid levels

# A run that is free of bias is kept so up to this much work, which is a second or two. A longer one
# is kept so unless leaving out the exact paths divides its work by the second number.
LONG_RUN, BIAS_GAIN = 1e9, 2
# A ladder takes about this many times the work of its base level alone.
HYBRID_LADDER_FACTOR = 4
# A hybrid level is given up if a path costs this many exact ones, and at least this much work.
DEAREST_HYBRID, LEAST_HYBRID_LIMIT = 8, 3e7
# A ladder's pilots and least paths come to about a thousand paths of its base, and those of exact
# paths to about a hundred. So a base path must cost under this share of an exact one.
DEAREST_USEFUL_HYBRID = 0.1
# A first hybrid path gets at least this much, since the rate equations may count far too few
# events. One that takes the second, some ten seconds, leaves no hope of an estimate.
LEAST_PROBING_WORK, HOPELESS_PATH = 5e6, 5e9
# Nor does one that takes this share of the time limit, of which an interval needs some eighty.
HOPELESS_PATH_SHARE = 1 / 50
# It gets only the least if the rate equations foretell this many times what it may take.
FORETOLD_EXCESS = 10
# Exact paths check the top level once the target is met, if they add no more than this share.
HYBRID_CHECK_SHARE = 0.5
# A control needs a pilot and amplified paths, so it must be able to save this many times the least.
PATHS_WORTH_A_CONTROL = 2
# Those amplified paths may take this share of the job without a control, or of the time limit.
HYBRID_SEARCH_SHARE = 0.3
# Any job gets them up to this work, since a few hundred paths would miss a rare outcome otherwise.
HYBRID_SEARCH_WORK = 5e8
# λ. Another level takes few paths and cuts the bias ninefold, so most is left for the noise.
HYBRID_BIAS_SHARE = 0.25
# A run goes to a finer level if its fewest paths take under this much, which is about a minute.
# Where that level is unlikely to help, it is tried only for under the second number.
FINER_LEVEL_WORK, STUBBORN_LEVEL_WORK = 3e10, 2e8


class FluctuationCheck(NamedTuple):
    """Restored fluctuations with this `variance` and `skew`, where the usual have 1 and 0.

    share: of its effect, which counts as bias.
    least_swing: it is needed once a fluctuation passes this share of a count.
    """

    variance: float
    skew: float
    share: float
    least_swing: float = 0.0


# Their variance is right to about a tenth. Their skew is left out, and is about a Poisson count's.
FLUCTUATION_CHECKS = (FluctuationCheck(2, 0, 0.15), FluctuationCheck(1, 3, 0.4, 0.05))
# A law that jumps or is steep may hang on a tail that a few draws never reach, and real paths do.
JUMP_CHECK = FluctuationCheck(9, 1, 1.0)
# A probability may be at 0 or 1 both with and without a doubled variance, and not a little below.
PROBABILITY_CHECK = FluctuationCheck(0.8, 0, 0.5)
