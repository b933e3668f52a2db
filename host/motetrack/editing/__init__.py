"""Edits to users' own files that change only what was asked."""
