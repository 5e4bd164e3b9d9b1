"""Files and in-memory objects to a checked, dated table."""
