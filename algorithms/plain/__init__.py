"""Running a kernel by its four plain methods, one Python call for each operation."""
