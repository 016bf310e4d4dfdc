"""Ties, node tables and files of pairs, joined on the id."""
