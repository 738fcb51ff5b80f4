"""The simulator and the recipe behind the weights of `model=pretrained`. This is no part of the installed package."""
