"""Finding and loading the code that users add: see `docs/guides/plugins.md`."""
