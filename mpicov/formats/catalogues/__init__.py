"""From a catalogue file to positions and weights."""
