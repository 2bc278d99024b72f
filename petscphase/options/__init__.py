"""One table of options, and what reads, checks and describes them."""
