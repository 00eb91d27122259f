"""The certificate and its check: plain numpy, and nothing of the code that made the proof."""
