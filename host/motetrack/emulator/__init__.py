"""Discrete events in virtual time. It supplies clocks, air and readings; the motes do the rest."""
