"""Measures the grain that coding took from a picture, and fits a model that puts its like back."""
