"""GT-TSCH (Tavallaie et al., arXiv 2306.13039), and gt-tsch-plus, which builds on it."""
