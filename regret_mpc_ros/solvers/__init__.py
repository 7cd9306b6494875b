"""Ways to solve the planning problem, and the bounds that certify their results."""
