"""What a dynamic controller does in its loop, over frequency and over time."""
