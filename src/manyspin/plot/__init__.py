"""Pictures of results and sweeps. Every function draws on matplotlib axes that you may pass, and returns them."""

from manyspin.plot.spin import mean_spin
from manyspin.plot.sweeps import sweep_curves, sweep_map
from manyspin.plot.time_series import curves

__all__ = ["curves", "mean_spin", "sweep_curves", "sweep_map"]
