"""Published figures that ship with the package. README.md in this folder gives the credits."""

from pathlib import Path

FOLDER = Path(__file__).parent
