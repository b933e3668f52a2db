"""What to believe of a real sensor."""
