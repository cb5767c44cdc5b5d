"""The phases that take a cell from its start to its outcome. Each is a kernel of its own.

A phase takes measurements, asks the rules, and names the phase that follows. `cell` holds what a
cell carries between them, and `course` lists them.
"""
