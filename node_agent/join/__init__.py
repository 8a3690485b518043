"""Secure joining: the Constrained Join Protocol (CoJP). Section numbers are those of RFC 9031.

Only `settings` is imported by every node. The rest needs aiocoap and cbor2.
"""
