"""One wrong value, anywhere in a document."""

from hypothesis import strategies as st


def places(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(min(len(value), 2)):
            yield from places(value[key], (*path, key))


def damage(document, data, values):
    *path, last = data.draw(st.sampled_from(list(places(document))[1:]))
    for key in path:
        document = document[key]
    document[last] = data.draw(st.sampled_from(values))
