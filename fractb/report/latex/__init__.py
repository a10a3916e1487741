"""LaTeX that fits the page of a plain 10 pt article, and needs no package but amsmath."""
