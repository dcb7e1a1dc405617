"""Adds the conformance streams that are missing. It never replaces a stream or a hash.

python tests/conformance/make_streams.py
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))
from conformance.recipes import release_1_0, release_1_1

if __name__ == "__main__":
    for recipe in (*release_1_0.RECIPES, *release_1_1.RECIPES):
        recipe()
