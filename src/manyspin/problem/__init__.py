"""The checked question that every method receives, its schedule, and the rule of trust."""
