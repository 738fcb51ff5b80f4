"""Random panels of many kinds, which are all that `model=pretrained` is pretrained on.

draws -> processes and seasons -> a family's values -> blemishes
"""
