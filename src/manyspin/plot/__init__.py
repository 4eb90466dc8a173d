"""Pictures of results. Every function draws on matplotlib axes that you may pass, and returns them."""

from manyspin.plot.curves import curves

__all__ = ["curves"]
