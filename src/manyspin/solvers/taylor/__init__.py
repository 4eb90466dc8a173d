"""The short-time series and its continuation."""
