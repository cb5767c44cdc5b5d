"""What the graph of a model proves: its angles, clocks, jumps and invariant sets."""
