"""Forward-backward and Viterbi, for tables on a chain."""
