"""`gt-tsch test`: runs the scripts of Cooja simulations against their firmware."""
