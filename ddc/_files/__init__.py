"""Log files and data frames in; experiments out. The readers and pandas load on first use."""
