"""The methods, the choice among them, and the result that they share."""
