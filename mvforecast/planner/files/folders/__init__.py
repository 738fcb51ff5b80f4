"""Many files as one table: those of a folder, a glob or a URL."""
