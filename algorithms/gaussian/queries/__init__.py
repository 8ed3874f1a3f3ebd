"""What is asked of a checked factor: moments, and the rows that conflict."""
