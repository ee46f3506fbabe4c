"""The reference: predict a step, update on a reading, and add up the log-densities."""
