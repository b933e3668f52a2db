"""What a served site reported and read, kept in SQLite. See docs/commands.md."""
