"""The quasi-likelihood of one plain variable from its summary, at a cost that is free of T."""
