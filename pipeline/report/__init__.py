"""The HTML report on one cube."""
