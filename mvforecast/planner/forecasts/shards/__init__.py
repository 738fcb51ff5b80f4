"""A large panel, forecast a shard of series at a time.

    data -> splitting -> Shards -> a fit on their sample -> stages: draw, add up and reconcile, finish -> gathering

Every task reads and writes files in one workspace, and is skipped if its file is there. That is all that a retry or a
restart needs, and it keeps the result independent of the `Engine` that runs the tasks.
"""
