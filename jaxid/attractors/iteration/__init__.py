"""The phases of a map's cell. They share the averages and the rules with those of a flow."""
