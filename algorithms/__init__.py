"""Reduction, scheduling, and one subpackage per kernel or theory. Use them through `xograph`."""
