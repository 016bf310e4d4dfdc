"""What the differences between the networks of a sample say of the estimates."""
