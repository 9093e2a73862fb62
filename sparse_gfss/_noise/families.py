"""The families of noise that an option can name. Flags, AnnData, the account and the report read this list.

A new family is one file that defines its `Family`, and one entry here.
"""

from .binomial import TRIALS
from .gaussian import NOISE_LEVELS
from .poisson import EXPECTED, POPULATION
from .protocol import Family

FAMILIES: dict[str, Family] = {
    family.keyword: family for family in (POPULATION, EXPECTED, TRIALS, NOISE_LEVELS)
}
COUNTED: dict[str, Family] = {keyword: family for keyword, family in FAMILIES.items() if family.counted}
