"""This package implements multilevel sparse kernel-based interpolation (MLSKI). multilevel.py has the algorithm.

"The paper" is Georgoulis, Levesley and Subhan (2013). A sub-grid is the anisotropic tensor grid of one multi-index
of levels. Its block is the hierarchical increment: the nodes that no coarser sub-grid has.
"""
