"""Steps of unequal length: the leaves of a binary tree on each reported step."""
