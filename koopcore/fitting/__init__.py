"""`fit`: an estimate together with every reason to doubt it."""
