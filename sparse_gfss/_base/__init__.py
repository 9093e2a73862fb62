"""What every room shares: errors, checks, progress and the machine."""
