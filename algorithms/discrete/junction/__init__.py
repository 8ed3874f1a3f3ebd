"""The junction tree algorithm, for tables on any clique tree."""
