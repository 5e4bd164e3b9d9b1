"""Compiled numerics and their gradients: arrays in, arrays out."""
