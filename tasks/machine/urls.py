"""The addresses of servers, as they are recognised and shown."""

import re


def without_login(text: str) -> str:
    """A URL, or a message that holds some, without users and passwords."""
    return re.sub(r"//[^/\s]*@", "//", text).rstrip("/")


def is_http(uri: str) -> bool:
    return uri.startswith(("http://", "https://"))
