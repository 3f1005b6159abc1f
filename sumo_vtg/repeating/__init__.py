"""`repeat`: a stored result, made again from its folder."""
