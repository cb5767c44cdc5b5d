"""Maps in which the start matters: many starts, learning from neighbours, and hysteresis."""
