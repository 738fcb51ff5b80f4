"""The planner's product: from a user's file to a forecast past its end, with its drivers, totals and page.

It is built on the experiment runner, which is the rest of the package, and which reaches it only by registered names.
"""
