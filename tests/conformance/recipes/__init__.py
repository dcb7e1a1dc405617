"""How each conformance stream was made. Today's encoder may write other bytes from the same recipe."""
