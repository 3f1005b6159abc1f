"""`compare`: two stored results side by side."""
