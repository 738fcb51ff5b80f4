"""The parts of runs in format 1 that cannot be converted. They are only ever read, and never change."""
