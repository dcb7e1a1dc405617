"""The choice of the loop filters' parameters."""
