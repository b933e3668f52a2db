"""The services of a site with joint rounds, and the assembly of its motes."""
