"""The search for a CTU's partition, modes and transforms."""
