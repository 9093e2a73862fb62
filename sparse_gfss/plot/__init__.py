"""Pictures, and the report. Each picture is a matplotlib Figure, and leaves pyplot's state alone."""

from ._charts import curve, null, spectrum, timeline
from ._maps import map
from ._report import report

__all__ = ["curve", "map", "null", "report", "spectrum", "timeline"]
