"""The trades that make a book best: least ES, most return within an ES, or ES budgets."""
