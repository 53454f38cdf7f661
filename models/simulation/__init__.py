"""What every simulator shares: compiled random numbers, run lengths and intervals."""
