"""What the models of an observed variance share: realized, range-based or implied, or a squared return."""
