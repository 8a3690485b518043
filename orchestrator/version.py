"""The version of gt-tsch, and which build it is."""

from importlib.util import find_spec

__version__ = "0.3.0"  # as in pyproject.toml; the metadata of an editable install goes stale


def is_compiled() -> bool:
    """Whether it was installed with GT_TSCH_COMPILE=1."""
    spec = find_spec("orchestrator.launch.inline_transport")
    return spec is not None and not str(spec.origin).endswith(".py")
