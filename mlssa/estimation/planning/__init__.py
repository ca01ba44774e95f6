"""What all methods share: their interface, pilots, the estimate of bias, and their numbers."""
