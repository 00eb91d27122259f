"""A record in; a model of the plant out, with the errors that the data leave in it."""
