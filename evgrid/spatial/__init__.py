"""Distances, covariances, variograms, kriging and the target grid."""
