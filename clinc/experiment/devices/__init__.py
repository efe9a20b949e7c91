"""The devices of a real rig: opsins and their light, indicators and electrodes."""
