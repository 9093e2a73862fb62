"""Pictures. Each function returns a matplotlib Figure, and leaves pyplot's state alone."""

from ._charts import curve, null, spectrum, timeline
from ._maps import map

__all__ = ["curve", "map", "null", "spectrum", "timeline"]
