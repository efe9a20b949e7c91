"""What every other part uses: errors, units, names, display, progress and the machine."""
