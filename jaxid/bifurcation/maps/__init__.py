"""Continuation for difference equations. A cycle is a fixed point of an iterate of the map."""
