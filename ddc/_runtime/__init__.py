"""A gain as a controller. Needs no data and no solver."""
