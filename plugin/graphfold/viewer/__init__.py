"""What people see of a fold: the tree in the terminal and in the panel, and the offline page."""
