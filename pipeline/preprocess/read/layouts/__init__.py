"""The ways in which a table holds ties: a list, a matrix, a roster or a survey."""
