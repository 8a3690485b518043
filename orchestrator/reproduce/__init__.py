"""The experiments of the GT-TSCH paper (arXiv 2306.13039, section VIII) and its claims."""
