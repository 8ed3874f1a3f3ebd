"""One model from another, or from and to NetworkX."""
