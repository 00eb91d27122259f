"""The searches that join a set of plants, a synthesis and a proof."""
