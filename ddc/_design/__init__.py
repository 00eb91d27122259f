"""What all designs share."""
