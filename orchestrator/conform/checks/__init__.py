"""The built-in checks. Every module here is searched for them."""
