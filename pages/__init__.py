"""The dashboard. Every page imports this package before any part of koopcore.

Visitors to a cold server start in different pages at once. If one began with a package and another
with a module inside it, each import would wait for the other.
"""

import koopcore
import koopcore.plots  # noqa: F401
