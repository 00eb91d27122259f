"""What real rigs add to a linear plant, as terms of the model. Each effect is one file."""
