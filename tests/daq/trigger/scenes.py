"""Every kind of simulated record, by name."""

from tests.daq.trigger import closed_form_scenes, field_scenes

SCENES = closed_form_scenes.SCENES | field_scenes.SCENES
