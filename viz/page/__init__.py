"""The interactive page: Python gathers its data, and the scripts beside this file draw it."""
