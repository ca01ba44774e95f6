"""Bounds on the rare events that samples may have missed. They only widen error bars."""
