"""`pretrained`: a small network, trained on simulated panels alone, that forecasts any panel.

history -> inputs (levels, seasons, analogs, peers) -> network -> a prediction, which `joint` turns into paths
"""
