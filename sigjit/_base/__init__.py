"""What every layer needs: errors, the checks of single arguments, limits, the system's resources and tuning."""
