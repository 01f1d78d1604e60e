"""Arrival times to places. `pdloc.solve` adds screening, status and uncertainty to these plain estimators."""

from pdloc.solvers.plain import chan, direction, ml

__all__ = ["chan", "direction", "ml"]
