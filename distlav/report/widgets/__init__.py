"""What the page is made of: markup, charts and tables. They know nothing of grids."""
