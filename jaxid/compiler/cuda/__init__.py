"""The phases of a cell on an NVIDIA card.

`source` writes their kernels, and `driver` talks to the card. A `batch` holds the cells there, a
`program` is one kernel that has been checked, and `running` chooses what runs where and when.
"""
