"""Rate control for clips: each picture's QP, from its foreseen bits and the real ones of those before."""
