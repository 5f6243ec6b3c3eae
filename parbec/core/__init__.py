"""What every other folder uses: errors, messages, checked values, arrays and compiled loops."""
