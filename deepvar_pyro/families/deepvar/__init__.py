"""The Deep VAR: neural networks in place of a VAR's equations."""
