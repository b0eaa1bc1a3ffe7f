"""Expression trees, which every stage shares: evaluating and differentiating them."""
