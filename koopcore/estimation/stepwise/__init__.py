"""The reference methods for any model beyond the paper's: systems, clocks, angles and additions.

All go by one-step predictions. Pairs give them where everything is seen, and the filter elsewhere.
"""
