"""Draw plain arrays. Nothing here needs more than numpy and matplotlib, so it loads quickly."""
