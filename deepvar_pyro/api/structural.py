"""Structural analysis of a linear fit."""


class Structural:
    """Methods of every linear fit."""
