"""The default model, and the pipeline that gives drivers and joint paths to any model of quantiles."""
