"""The compiled numerics behind DeepVARwT and their gradients. reference.py has them in plain torch."""
