"""What a network looks like before any model is fitted."""
