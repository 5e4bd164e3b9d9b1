"""The deepvar command."""
