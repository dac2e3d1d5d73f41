"""How far the other groups grow beside one that is limited."""

#: As a multiple of their share. Two groups then have 91% of the information that unlimited
#: samples of the larger would give.
MOST_IMBALANCE = 10
