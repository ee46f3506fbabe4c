"""The loops that numba compiles. They know nothing of any model, which they are handed as data.

Importing numba takes a while, so callers import these modules only when they need a kernel.
"""
