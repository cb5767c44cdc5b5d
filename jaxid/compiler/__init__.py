"""A JAX function of one cell in, a callable over many cells out. It knows nothing of ODEs.

`kernel` is the way in. `lowering` turns a jaxpr into the scalar instructions of `ir`, by the rules
in `rules`. `assembly` writes those as LLVM IR, `llvm` compiles that, and `cpu` feeds it cells.
`cuda` runs the same instructions on an NVIDIA card. `xla` takes whatever they cannot.
`cache` keeps compiled code on disk, for as long as its `sources` stay the same.
"""
