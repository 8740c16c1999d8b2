"""The paths of the public port that lie outside the catalogue of APIs."""
