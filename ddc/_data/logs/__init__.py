"""Log files and data frames in; experiments out. pandas is imported on first use."""
