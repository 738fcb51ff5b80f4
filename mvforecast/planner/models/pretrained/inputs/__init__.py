"""What the network reads of a history. Nothing here has weights, and nothing depends on the data's units.

Tensors are [group, series, ...]. A history's last axis is the age of a row, so the newest row comes first.
Stored runs hold weights that were trained on exactly these inputs: never change one. A new one needs
weights of zero in `runs/upgrade.py`.
"""
