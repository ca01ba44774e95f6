"""The few limits that all parts share, so that each is decided once.

Work is counted in units of about a nanosecond; sampling/cost.py weighs the counts.
"""

UNITS_PER_SECOND = 1e9

# Any job can spare this much work, since the user would not notice it.
NEGLIGIBLE_WORK = 2e7
# A fraction of a second: about as long as a progress report or a first value may be held up.
BRIEF_WORK = 2e8
# A second or two. Beyond this a run is long, so it is worth trying another method.
LONG_WORK = 1e9
# Up to a minute: the most for a search or a level that the user has not asked for by name.
MOST_OPTIONAL_WORK = 3e10

# The numbers that one temporary array or cache may hold: 32 MB.
MOST_NUMBERS = 4_000_000
# This many even times show the shape of a time course, and catch the peak of a passing effect.
COURSE_POINTS = 129
# A wait looks for Ctrl-C this often, which is too soon for a person to notice the delay.
POLL_SECONDS = 0.05
# Two results of a short calculation that differ by less than this share differ only by round-off.
ROUND_OFF = 1e-9
# Chance exceeds this many standard errors about once in 16,000 tests.
SURE_ERRORS = 4
