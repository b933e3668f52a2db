"""`motetrack bench`. Each comparison is a ratio from one run, whose results must agree."""
