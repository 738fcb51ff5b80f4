"""The planner's product: a forecast past the end of a file or from a run, with its tables and its page."""
