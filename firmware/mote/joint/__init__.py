"""Joint rounds: each mote that is awake serves every target that it senses."""
