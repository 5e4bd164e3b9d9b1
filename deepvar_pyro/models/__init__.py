"""Pyro models, distributions and priors."""
