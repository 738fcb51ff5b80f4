"""From cells to timestamps on a regular grid."""
