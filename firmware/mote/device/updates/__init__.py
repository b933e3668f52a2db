"""Settings by air: their way from the cable to a board, and its switch to them."""
