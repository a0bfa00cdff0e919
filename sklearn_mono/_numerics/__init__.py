"""Numerical routines on plain arrays, shared by the families."""
