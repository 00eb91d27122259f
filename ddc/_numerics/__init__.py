"""Matrix helpers, scalar searches and tolerances, which know nothing of plants."""
