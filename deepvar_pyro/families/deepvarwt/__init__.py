"""DeepVARwT and VAR: a mean made of columns, around which the series follow a causal VAR."""
