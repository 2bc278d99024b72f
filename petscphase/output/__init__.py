"""A run's folder: writing it, reading it and plotting it. Nothing here asks which model it serves."""
