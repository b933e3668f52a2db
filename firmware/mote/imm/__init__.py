"""The `imm` filter. An `ekf` site loads none of it. docs/design/estimation.md has the equations."""
