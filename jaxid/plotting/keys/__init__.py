"""What the colours of a picture mean, and the legends that say so."""
