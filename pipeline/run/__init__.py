"""Driving a fit from start to verdict."""
