"""The model file: one module for each section."""
