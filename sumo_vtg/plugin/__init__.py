"""Choosing, taking, driving and watching the cars of a running simulation."""
