"""The long run, t = ∞: find a burn-in, and then average along independent paths beyond it."""
