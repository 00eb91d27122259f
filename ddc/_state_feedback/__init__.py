"""De Persis and Tesi's method: gains from linear matrix inequalities that are built from data."""
