"""IPv6 over the MAC: forwarding, fragmentation and link statistics."""
