"""From a residual to levels."""
