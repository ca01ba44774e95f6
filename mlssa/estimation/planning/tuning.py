"""The numbers that several methods share, each with its reason. See also budgets.py."""

# Sample sizes

# One block of lanes, which costs no more than fewer paths would.
FEWEST_PATHS = 32
FEWEST_PLANNED_PATHS = 2 * FEWEST_PATHS  # A plan has at least two blocks, counting its pilot.
# Fewer paths than this bound nothing: their spread is too unsure, and a skew goes unseen.
FEWEST_BOUNDING_PATHS = 8
# This many paths meet an event that happens on one path in a few hundred.
AMPLE_PATHS = 2048
# The lowest level gets those paths if they take under this much work, which nobody notices.
UNNOTICED_WORK = 8e6
# A ladder has several levels of pairs, so each gets only this share of that work.
PAIR_SHARE = 0.1
# This many paths make a mean about normal.
FAIR_PATHS = 256
# Any job may spend this much on a few hundred paths, since its error bar rests on them.
FAIR_WORK = 5e8
# A control's error bar also has the tail that amplified paths showed, so it can stop sooner.
FAIR_CONTROLLED_WORK = 1.5e8

# Shares of a job's predicted work

# For one pilot. A search runs about ten.
PILOT_SHARE = 0.003
# For the control weights of one grid.
WEIGHTS_SHARE = 0.03
# For each part of the search for rare events.
SEARCH_SHARE = 0.05
# Any job can spare this much for each such part, for the sake of a right error bar.
LEAST_SEARCH_WORK = 5e7
# For all pilots, out of what plain exact paths would take. With the search for rare events, that
# keeps the default within 1.3 times plain paths.
PLANNING_SHARE = 0.08
# For trying to improve on a plan that is in hand.
IMPROVING_SHARE = 0.3
# For the fewest paths that check a bias.
BIAS_CHECK_SHARE = 0.1

# Choices

# A pilot's prediction is rough, so the simpler plan stays unless this much is gained.
CLEAR_GAIN = 1.3
# The paper finds 3 and 4 best (§4.2). Trying others as well saved nothing on average.
REFINEMENT = 3
# Eq. 30 needs two corrections, since a single one can be small by accident.
FEWEST_CORRECTIONS = 2
