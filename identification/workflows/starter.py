"""A commented rig file to start from."""

from importlib.resources import files
from inspect import cleandoc
from typing import Literal

from daq.drivers.registry import DRIVERS, device_settings_class

_FILE_CHANNEL = """
    # unit = "V"  # of the file's numbers, if it does not say
    # sensitivity = "100 mV/g"  # negative for a sensor mounted backwards
"""
_FILE_INPUTS = 8


def starter_rig(
    driver: str = "serial", model: Literal["shear", "modal", "beam"] = "shear", storeys: int = 3
) -> str:
    """The text of a rig that runs as it is: on a simulator, or with driver "none" on files."""
    from jinja2 import StrictUndefined, Template

    device, channel, most = "", _FILE_CHANNEL, _FILE_INPUTS
    if driver != "none":
        kind = device_settings_class(driver)
        device, channel, most = kind.starter_device, kind.starter_channel, kind.usual_inputs
    source = (files(__package__) / "starter.toml.jinja").read_text(encoding="utf-8")
    template = Template(
        source, trim_blocks=True, keep_trailing_newline=True, undefined=StrictUndefined
    )
    rig = template.render(
        driver=driver,
        drivers=" or ".join(", ".join(f'"{name}"' for name in DRIVERS).rsplit(", ", 1)),
        device_keys=cleandoc(device).strip(),
        channel_keys=lambda index: _channel_keys(channel, index),
        most=most,
        model=model,
        storeys=storeys,
    )
    return _align_comments(rig)


def _channel_keys(text: str, index: int) -> list[str]:
    """A channel's lines. Only the first channel keeps the comments."""
    lines = cleandoc(text).strip().format(index=index, number=index + 1).splitlines()
    return [line.partition("  # ")[0] for line in lines if line[0] != "#"] if index else lines


def _align_comments(rig: str) -> str:
    parts = (line.partition("  # ") for line in rig.splitlines())
    return "".join(f"{key:<28}{sign}{why}\n" if sign else f"{key}\n" for key, sign, why in parts)
