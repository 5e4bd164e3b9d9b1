"""The classical VARs: least squares, the Minnesota prior and the random walk."""
