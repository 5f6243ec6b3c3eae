"""What every other part uses: errors, notices, checked values, arrays and compiled loops."""
