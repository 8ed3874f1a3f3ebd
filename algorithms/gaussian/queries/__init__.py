"""What is asked of a checked factor: moments, residuals, and the rows that conflict."""
