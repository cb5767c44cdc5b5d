"""Text in pictures: symbols, wrapping, print sizes, and keeping words apart."""
