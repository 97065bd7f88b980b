import os

_ON = dict((w.split("=") + ["1"])[:2] for w in os.environ.get("AB", "").split(",") if w)


def off(name: str) -> bool:
    return name in _ON


def val(name: str, default: __import__("typing").Any):  # type: ignore
    return type(default)(_ON.get(name, default))
