"""Models of other libraries, on our windows, training loop and scores."""
