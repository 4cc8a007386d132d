"""The weights that sigmas alone cannot give: of exact rows, very stiff ones and rejected ones."""
