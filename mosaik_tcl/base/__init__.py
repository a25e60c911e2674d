"""What every folder uses: errors, checked settings, the array type and size limits."""
