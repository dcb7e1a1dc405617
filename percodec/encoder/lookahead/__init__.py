"""Looks at source pictures before they are coded: scene cuts, fades, motion, and what later frames reuse."""
