"""PI and PID loops, behind `PID`."""
