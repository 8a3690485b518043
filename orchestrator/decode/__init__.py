"""`gt-tsch decode`: captures and hex in, a line, every field or JSON out."""
