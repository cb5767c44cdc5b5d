"""Minimising it: the starts, the stages of multiple shooting, and profiles."""
