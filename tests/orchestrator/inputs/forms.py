"""JSON as it is saved and edited, and values to put in it by mistake."""

import json
import re

from hypothesis import strategies as st

from tests.orchestrator.inputs.samples import ENCODED

JSON_FORMS = {
    **{name: save for name, save in ENCODED.items() if name != "code page"},
    "code page": lambda text: f"// Lundén\n{text}".encode("cp1252"),
    "comments": lambda text: f'/* "a"\n */ {text} // b\n'.encode(),
    "fence": lambda text: f"```json\n{text}\n```\n".encode(),
    "last commas": lambda text: re.sub(r"(?<![\[{\s])(\s*[\]}])", r",\1", text).encode(),
    "numbers as text": lambda text: re.sub(r": ([-\d.]+)", r': "\1"', text).encode(),
    "whole numbers with a point": lambda text: re.sub(r"(: \d+)(?=[,\n])", r"\1.0", text).encode(),
    "sorted": lambda text: json.dumps(json.loads(text), sort_keys=True).encode(),
}
ANY_VALUE = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-2, 20)
    | st.sampled_from([10**6, 10**30, 10**400, 1e-320, 0.5])
    | st.floats()
    | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("ID"), inner),
    max_leaves=3,
)


def _places(value):
    if isinstance(value, dict | list):
        for key in list(value) if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from _places(value[key])


@st.composite
def edited(draw, document, words=()):
    """The document as JSON, with one or two of its values replaced."""
    document = json.loads(json.dumps(document))
    for _ in range(draw(st.integers(1, 2))):
        places = list(_places(document))
        holder, key = places[draw(st.integers(0, len(places) - 1))]
        holder[key] = draw(ANY_VALUE | st.sampled_from(["", *words]))
    return json.dumps(document)
