"""The rig files that `init` and `demo` start from."""

from importlib.resources import files


def demo_rig() -> str:
    """The rig of the demo. It gives the masses, and no hint of stiffness or damping."""
    return _read("demo.toml")


def starter_rig(driver: str, model: str, storeys: int) -> str:
    """A commented rig file that runs as it is with `acquire --simulate`."""
    from jinja2 import StrictUndefined, Template

    template = Template(
        _read("starter.toml.jinja"),
        trim_blocks=True,
        keep_trailing_newline=True,
        undefined=StrictUndefined,
    )
    return _align_comments(template.render(driver=driver, model=model, storeys=storeys))


def _read(name: str) -> str:
    return (files(__name__) / name).read_text(encoding="utf-8")


def _align_comments(rig: str) -> str:
    parts = (line.partition("  # ") for line in rig.splitlines())
    return "".join(f"{key:<28}{sign}{why}\n" if sign else f"{key}\n" for key, sign, why in parts)
