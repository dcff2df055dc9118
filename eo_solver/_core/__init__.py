"""What every other folder uses: errors, checks, messages, arrays and signals."""
