"""The search in P and B pictures: motion, merge, skip and the shapes of CUs."""
