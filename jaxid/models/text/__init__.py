"""Equations as text: the one parser and evaluator behind TOML and XPPAUT files."""
