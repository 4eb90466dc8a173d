"""Pictures of results, states and sweeps. Every function draws on axes that you may pass, and returns them."""

from manyspin.plot.spin import mean_spin
from manyspin.plot.states import flat, histogram, sphere
from manyspin.plot.sweeps import sweep_curves, sweep_map
from manyspin.plot.time_series import curves

__all__ = ["curves", "flat", "histogram", "mean_spin", "sphere", "sweep_curves", "sweep_map"]
