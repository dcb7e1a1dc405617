"""Rate control sets each picture's QP from a forecast of its bits, and the real bits of those before."""
