"""Work for a new interpreter, which cannot import a test file by its name."""

import os


def doubling(parent):
    print("noise on the standard output")
    for request in parent.requests():
        parent.send(2 * request)


def leaving(_):
    os._exit(7)
