"""Dense blocks, Householder reflections and double-double arithmetic."""
