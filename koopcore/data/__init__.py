"""The data set: paths, their clock, and what can be done to them before a fit."""
