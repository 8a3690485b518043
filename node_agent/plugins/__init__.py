"""Finding and loading the code that users add: see `docs/guides/plugins.md`."""

from node_agent.base.learning import Learner

__all__ = ["Learner"]
