"""Arrays, sparse and ragged rows, compiling and text. None of it knows what a model is."""
