"""What a gain does on the plants that the data allow."""
