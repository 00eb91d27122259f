"""Plants with dead time and control laws, as matrices and as python-control systems."""
