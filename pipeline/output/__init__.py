"""What the user reads: tables, messages and result files."""
