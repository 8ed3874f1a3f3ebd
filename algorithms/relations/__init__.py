"""Small dense sets of linear relations, reduced a row at a time, for filters and the algebra."""
