"""Log files and data frames in; samples out. The readers and pandas load on first use."""
