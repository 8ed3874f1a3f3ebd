"""The frozen record of a model, the draft that fills it, and what is read from it alone."""
