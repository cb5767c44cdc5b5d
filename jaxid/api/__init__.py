"""The calls that join several layers: a map with its curves, or a picture with what it needs."""
