"""Continuation of delay equations, as ODEs whose every solution is checked."""
