"""The ages that a quote may be for, and those at which the indices and implied mortality are measured."""

from itertools import pairwise

#: The range of ages that a quote may be for. Tables of implied survival end at the oldest.
YOUNGEST_QUOTED, OLDEST_QUOTED = 18, 110
#: The ages in the Canadian database that Milevsky (2004) and Jiang, Milevsky and Promislow (2001) draw on.
GRID_AGES = (55, 60, 65, 70, 75, 80)
#: The age that both papers follow through time.
BENCHMARK_AGE = 65

#: The age now and the later age of the benchmark implied longevity yield.
BENCHMARK = (BENCHMARK_AGE, 75)
#: The years certain of the annuity that the benchmark buys now. It is guaranteed until the later age.
BENCHMARK_CERTAIN_YEARS = BENCHMARK[1] - BENCHMARK[0]
#: The other pairs of ages whose implied longevity yields are published.
LADDER = tuple(pairwise(GRID_AGES))

#: The ages of PAY's man and woman, alone and as a couple.
PAY_MALE_AGE, PAY_FEMALE_AGE = 70, 65


def is_age_pair(ages: tuple[int, int]) -> bool:
    """Say whether an implied longevity yield could be quoted between these ages, the younger of which comes first."""
    now, later = ages
    return YOUNGEST_QUOTED <= now < later <= OLDEST_QUOTED
