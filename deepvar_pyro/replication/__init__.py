"""The two papers' studies, run at their own settings and set beside their published figures."""
