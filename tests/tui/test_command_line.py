import os
import shutil
import subprocess

import pytest

from tui.command_line import command_line

AWKWARD = ["a b", "$(echo no)", "`echo no`", "it's", '"', "x;y", "*", "", "~", "ζ\n\r\x1b'\\", "!"]


@pytest.mark.skipif(os.name == "nt" or not shutil.which("bash"), reason="needs bash")
def test_a_shell_passes_on_each_word_as_it_was():
    words = [*AWKWARD, os.fsdecode(b"not \xff UTF-8")]
    line = command_line(["printf", r"%s\0", *words])
    assert line.isprintable()
    printed = subprocess.run(["bash", "-c", line], capture_output=True, timeout=60).stdout
    assert printed.split(b"\0")[:-1] == list(map(os.fsencode, words))


def test_powershell_gets_literal_strings():
    line = command_line(["pullback", r"C:\a.csv", "--title", "Jo’s $x 'y'", "1,2"], powershell=True)
    assert line == r"pullback C:\a.csv --title 'Jo’’s $x ''y''' '1,2'"
